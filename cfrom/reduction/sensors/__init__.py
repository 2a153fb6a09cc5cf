"""A ROM beside a few sensors: where to put them, and the state that their readings give."""
