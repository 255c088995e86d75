"""How well does a model predict? By spatial block cross-validation (Roberts et al. 2017).

Start at `compare.py`.
"""
