"""The change in the response if a covariate were different. Start at `scenario.py`."""
