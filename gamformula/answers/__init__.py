"""Averages of predictions over rows: marginal means, their contrasts, and slopes."""
