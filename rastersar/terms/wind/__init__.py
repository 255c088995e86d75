"""The term of a covariate that blows with the wind.

`air.py` has one date's wind on a grid, and `paths.py` follows puffs through it. `points.py` draws
the plumes of point sources, and `rasters.py` that of a raster. `advection.py` is what a fit has
learnt, and `terms/blown.py` makes a `Term` of it. docs/method/wind.md explains the model.
"""
