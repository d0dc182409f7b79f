"""Backfitting and local scoring (Hastie and Tibshirani 1990), on plain arrays."""
