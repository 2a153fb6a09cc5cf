"""Fitting a closure to many forecasts at once, and to the statistics of long runs."""
