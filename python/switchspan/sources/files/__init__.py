"""Rows in files: finding them, reading each format in chunks, and writing shards."""
