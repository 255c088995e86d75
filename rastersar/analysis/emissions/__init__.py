"""What each source emits: `emissions.py` has the table, and `findings.py` its words."""
