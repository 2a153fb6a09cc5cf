"""The subfilter stress, a file for each closure, and the table of them."""
