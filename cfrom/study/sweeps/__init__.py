"""A sweep: the runs of one case at many parameters."""
