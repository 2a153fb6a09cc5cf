"""Frames as tables of text, with a row for each place: CSV, PIV exports, Tecplot and .raw."""
