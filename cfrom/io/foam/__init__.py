"""OpenFOAM's files: their syntax, and the mesh, fields, physics and forces of a case."""
