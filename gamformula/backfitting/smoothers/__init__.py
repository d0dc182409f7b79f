"""The smoothers of partial residuals: splines, local regression and the user's own."""
