"""The equation of the temperature: its boundaries, its terms and its outputs."""
