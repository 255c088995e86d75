"""A model's maps on any stack. Start at `predict.py`; `results.py` gathers all for the writers."""
