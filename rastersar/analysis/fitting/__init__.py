"""From a stack to a `Model`. `fit.py` runs the steps `check`, `prepare`, `estimate` and `judge`."""
