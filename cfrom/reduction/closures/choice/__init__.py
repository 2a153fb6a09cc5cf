"""How `auto` reads its training data, and chooses among the closures."""
