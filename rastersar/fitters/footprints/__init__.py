"""Footprints: for each covariate, a kernel that says how much it spreads, how far and which way.

The model is y = a + sum over k of K_k * g_k(x_k) + u, where * is convolution. `priors.py` has the
priors on the kernels K and the curves g, `departures.py` the step that finds a curve, `errors.py`
the model of the errors u, and `posterior.py` draws from what follows.
docs/method/footprints.md explains the method.

Start at `decomposition.py`, which runs `estimator` and then `verdict`. For counts, yes or no, and
stations, start at `mean.py`. What a fitted footprint does is in `terms/`.
"""

from rastersar.terms import changes as changes  # Earlier releases had it here.
