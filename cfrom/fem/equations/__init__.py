"""Burgers' and the Navier-Stokes equations, and the parts that a flow is put together from."""
