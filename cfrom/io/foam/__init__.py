"""OpenFOAM's files: the mesh, fields, physics and forces of a case."""
