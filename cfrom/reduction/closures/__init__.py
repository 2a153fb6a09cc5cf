"""The subfilter stress, the closures, and the table of them."""
