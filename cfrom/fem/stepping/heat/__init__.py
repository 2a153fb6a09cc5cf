"""The temperature in the time schemes, and in a steady solve."""
