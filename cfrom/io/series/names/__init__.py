"""What the names of files, arrays and columns say: an order, a vector's parts, or a flag."""
