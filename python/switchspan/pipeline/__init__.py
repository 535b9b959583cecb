"""The six stages."""
