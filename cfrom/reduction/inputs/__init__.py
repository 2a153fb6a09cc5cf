"""A ROM's inputs: where it was trained, and their values at any parameters."""
