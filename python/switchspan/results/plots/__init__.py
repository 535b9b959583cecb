"""The pictures that results draw, with matplotlib."""
