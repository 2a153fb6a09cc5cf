"""The equation of a scalar that the flow carries, such as the temperature or a dye."""
