"""What one unit of a covariate does: in all (`effects.py`), and cell by cell (`footprint.py`).

The estimator of footprints is in `fitters/footprints/`.
"""
