"""AR(1) errors: the rows are made independent, and then fitted as any others are."""
