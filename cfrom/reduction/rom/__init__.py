"""The Galerkin projection, the polynomial ODE that it gives, and its predictions."""
