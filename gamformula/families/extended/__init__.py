"""Families with one linear predictor and further parameters that REML estimates."""
