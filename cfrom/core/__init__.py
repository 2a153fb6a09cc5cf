"""What every layer shares: errors, limits, formulas and the group of processes."""
