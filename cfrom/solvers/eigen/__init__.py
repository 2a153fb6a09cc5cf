"""The eigenvalues of a large operator that lie furthest to the right."""
