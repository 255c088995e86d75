"""The paper's estimator: the two-step adaptive lasso of Merk and Otto (2022).

It estimates the lag form's stencil on random samples of cells, with the covariates around a cell
as instruments for its neighbours. Start at `estimator.py`.
"""
