"""The scalars' part of each time scheme, and of a steady solve."""
