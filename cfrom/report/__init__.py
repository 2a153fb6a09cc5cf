"""What a run shows: its tables, its figures and its HTML page."""
