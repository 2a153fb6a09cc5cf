"""Simulations, case files, and running a case."""
