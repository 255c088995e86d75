"""The plumes of sources in a known wind, on one date or many.

It is a nonlinear mixed model. All dates share each source's amount, the lifetime and the width. No
two plumes are alike, so each date and each plume on it has random effects too. Start at
`estimator.py`. docs/method/wind.md explains the method, and `priors.py` has what it assumes.
"""
