"""Footprints: for each covariate, a kernel that says how much it spreads, how far and which way.

The model is y = a + sum over k of K_k * x_k + u, where * is convolution. A kernel K is a free near
field plus up to three plumes of drift, diffusion and decay (Stockie 2011), and the errors u have a
covariance of their own. The estimate is a Bayesian model average over such kernels (Hoeting et al.
1999). docs/method/footprints.md explains the method.

Start at `decomposition.py`, which runs `estimator` and then `verdict`. `kernel.py` has the result,
and `convolution.py` applies it to a grid. For counts, yes or no, and stations, start at `mean.py`.
"""
