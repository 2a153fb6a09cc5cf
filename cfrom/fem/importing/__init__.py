"""Another solver's fields on a flow's own nodes, and whether they fit that flow."""
