"""One dataset from a list of finished runs."""
