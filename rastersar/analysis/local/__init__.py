"""Stencils in moving windows, and a test of whether one stencil holds everywhere.

It is geographically weighted regression (Brunsdon et al. 1996) with a square window, applied to
the stencil's likelihood. Start at `local.py`.
"""
