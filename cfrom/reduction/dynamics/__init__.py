"""A ROM's rates, and what is done to them: integrating in time, and finding a root."""
