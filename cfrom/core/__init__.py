"""What every layer shares: errors, limits, formulas, snapshots and the group of processes."""
