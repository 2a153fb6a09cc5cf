"""OpenFOAM's dictionaries: their syntax, and the units, functions and rotations in them."""
