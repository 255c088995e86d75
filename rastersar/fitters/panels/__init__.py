"""A stack with dates as a spatial panel with fixed effects (Lee and Yu 2010).

All dates share one stencil. The effects of cells and dates are taken out before any fitter runs,
and the degrees of freedom that they use are counted. Start at `fixed_effects.py`.
"""
