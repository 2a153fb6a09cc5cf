"""A full-order run under way: its steps, its record and its processes."""
