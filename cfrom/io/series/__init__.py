"""Other solvers' time series: a reader for each format, and their way into a model."""
