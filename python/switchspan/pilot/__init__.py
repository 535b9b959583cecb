"""The pilot: the first rows of a source, their fit, and the noise that they show. They never count.

`reading` makes a `rows.Pilot`, and `model.Model` holds what is settled on it.
"""
