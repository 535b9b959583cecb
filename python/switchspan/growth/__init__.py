"""Bounds on the joint spectral radius of matrices that are known to within a radius.

`cycles` and `norms` only propose. Every bound comes from `check`, which trusts neither.
"""
