"""Taking many steps: of a given length, or of one that is chosen."""
