"""Steady ROMs: the roots of the polynomial, and the estimate of their errors."""
