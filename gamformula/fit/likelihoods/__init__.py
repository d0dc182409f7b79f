"""What the fitter asks of a likelihood, and one file for each kind of likelihood."""
