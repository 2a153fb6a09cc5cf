"""A ROM as one web page, which runs it in the browser."""
