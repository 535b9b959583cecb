"""Tests of fit: whether all the rows follow y = Θ z + noise, with one Θ = [A B b] for each mode.

`design` holds what the first rows fix, `steps` puts rows in its units, and `measurement` sums them
into `sums`. `residuals`, `shifts` and `laws` hold the statistics, and `symptoms` names what they
show.
"""
