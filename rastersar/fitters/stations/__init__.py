"""The errors of a response that is known only at stations: their covariance, and their kriging.

Scattered points have no neighbouring cells, so there is no stencil. The footprints are estimated as
on a grid, and the map is regression kriging (Hengl et al. 2007). See
docs/method/counts-and-stations.md.

Start at `covariance.py`.
"""
