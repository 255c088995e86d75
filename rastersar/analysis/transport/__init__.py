"""The drift of patterns between dates, and a forecast of the next date.

Each date's anomaly is the one before it, convolved with a kernel, plus noise: an integro-difference
equation (Wikle and Cressie 1999). The drift is that kernel's first moment.

Start at `transport.py`. `drift.py` is the estimator.
"""
