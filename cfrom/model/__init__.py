"""All that the reduction sees of a model and its runs: fields, terms, inputs, outputs and data."""
