"""The response in its gaps, with standard errors, by kriging (Cressie 1993).

The covariance is the stencil's own, mixed with broader ones as far as that predicts better across
holes. Gap cells are kriged from coarse to fine, each from a few dozen others (Vecchia 1988). A lag
model that needs no broader field is filled exactly, by least squares on its equation.

Start at `fill.py`. `fillers.py` chooses between the two ways.
"""
