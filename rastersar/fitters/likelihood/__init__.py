"""The stencil, the coefficients and M by maximum likelihood, for every form.

W repeats one stencil, so log|I - W| is a mean over frequencies (Whittle 1954), and the data enter
only through the cross-products of their windows. One pass gives those, and nothing after it
depends on the number of cells. Queen and rook weights on small grids get the exact likelihood of
Ord (1975).

Start at `estimator.py`, which runs `moments`, `multistart` and `selection` in turn. `profile.py` is
the likelihood that they evaluate.
"""
