"""Cells, the mesh in memory, its mending and refinement, and boxes."""
