"""Time schemes, Newton's method and steady solves."""
