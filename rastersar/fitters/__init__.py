"""Arrays to estimates, in a folder for each method. Nothing here reads or writes a file.

    likelihood/   the stencil by maximum likelihood, in every form
    two_step/     the stencil by the paper's adaptive lasso
    footprints/   a kernel for each covariate, in the `auto` form
    panels/       the fixed effects of a stack with dates
    gapfill/      the response in its gaps, by kriging

A fitter takes a `Problem` and returns an `Estimate`; `problem.py` has both. `dispatch.py` picks the
stencil's fitter from the options. Citations refer to docs/references.md.
"""
