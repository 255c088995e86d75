"""Is this fit sound? Tests and figures on the cells that it saw, and the warnings that follow.

Start at `model_warnings.py`. docs/how-to/checks.md lists the warnings.
"""
