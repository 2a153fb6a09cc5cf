"""On top of the layers: simulations, case files, the study that runs one, and its reports."""
