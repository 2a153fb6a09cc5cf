"""Finite volumes: another solver's own cells, as the terms and the outputs of a model."""
