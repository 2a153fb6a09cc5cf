"""A file for each kind of boundary condition, and the table of them."""
