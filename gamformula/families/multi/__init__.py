"""Families with several linear predictors, each given by its log density."""
