"""The terms of a model's mean: link(mean) = intercept + the sum of its terms.

`term.py` has their interface. `footprint.py` and `stencil.py` have the two kinds, and `changes.py`
gives what any of them makes of a change in the covariates.
"""
