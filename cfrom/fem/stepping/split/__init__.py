"""The pressure-correction scheme."""
