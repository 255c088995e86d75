"""Where a response comes from: a covariate's contribution, its origins, and who affects whom.

With a footprint K, the contribution is K * (x - baseline). Its transpose, applied to a receptor,
says what each cell adds there. Summed by source, that is a source-receptor matrix (Seibert and
Frank 2004). docs/how-to/attribution.md explains the results.

Start at `attribute.py`. `matrix.py` and `origins.py` apply the operators of the covariate's term.
`sectors.py` takes all covariates at once.
"""
