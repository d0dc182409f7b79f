"""Smooths with a shape: coefficients that are exponentials of the ones that are estimated."""
