"""The error model that footprints, stations and the filling of gaps share.

Start at `vecchia.py`. Its `ErrorModel` needs neighbours and covariances: `lattice.py` and
`variogram.py` find them on a grid, and `stations.py` among scattered points.
"""
