"""The linear stability of a steady flow."""
