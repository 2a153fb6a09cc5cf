"""Shapes: moving a mesh with its parameters, and carrying a velocity from one shape to another."""
