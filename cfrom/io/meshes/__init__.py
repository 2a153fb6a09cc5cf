"""Mesh files: a reader for each format, and the table of them."""
