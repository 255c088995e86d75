"""The result of a fit: its numbers, its JSON form and its summary. Start at `fitted.py`."""
