"""Lagrange spaces, their kernels, the values of fields, and boundary conditions."""
