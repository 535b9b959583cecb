"""Risks, subspaces, partitions, and statistics that merge exactly. Nothing here reads rows."""
