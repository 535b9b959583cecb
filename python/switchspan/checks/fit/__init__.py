"""Tests of fit: whether all the rows follow y = Θ z + noise, with one Θ = [A B b] for each mode.

`design` holds what the first rows fix, `measurement` sums every row under it into `sums`,
`residuals` and `shifts` hold the statistics, and `symptoms` names what they show.
"""
