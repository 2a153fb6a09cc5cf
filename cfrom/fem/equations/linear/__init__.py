"""The linear system of a flow: its matrix, its free pressures, and the projections with it."""
