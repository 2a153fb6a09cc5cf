"""Finite elements: meshes, spaces, the two equations and their time steps."""
