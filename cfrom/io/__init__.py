"""Files: meshes, stored runs and models, VTK series, and other solvers' snapshots."""
