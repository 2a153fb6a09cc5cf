"""The parameters of a ROM: where it was trained, and its data at any values."""
