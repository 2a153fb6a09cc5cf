"""What the closures share: their training data, their fits, and the tests of a candidate."""
