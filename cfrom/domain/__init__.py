"""What finite elements and finite volumes share: polyhedra, given fields, scales and balances."""
