"""A ROM that runs without Python. The folder `c` has the parts that are the same for all."""
