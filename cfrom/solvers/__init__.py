"""Sparse linear solves behind one small interface, by PETSc or by SciPy."""
