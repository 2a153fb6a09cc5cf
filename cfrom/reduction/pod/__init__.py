"""The lifting of boundary values, the POD, and the reduced space that they span."""
