"""What `qgam` does around the fitter: a pilot fit, the loss's bandwidth, and its learning rate."""
