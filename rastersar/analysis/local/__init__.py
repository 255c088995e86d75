"""Effects and stencils by region, and tests of whether one of each holds everywhere.

The stencils are geographically weighted regression (Brunsdon et al. 1996) with a square window,
applied to the likelihood. The effects are spatially varying coefficients (Gelfand et al. 2003).
Start at `local.py`.
"""
