"""Formulas, the tables and parameters that they may use, and their separation."""
