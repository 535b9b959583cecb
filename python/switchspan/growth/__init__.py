"""Bounds on the growth per step of matrices that are known, or that lie in balls or in sets.

`cycles`, `norms` and `barrier` only propose. Every bound comes from `check` or `inequalities`,
which trust none of them.
"""
