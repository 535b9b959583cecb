"""Sources that answer queries: known matrices, networks, and the user's own code."""
