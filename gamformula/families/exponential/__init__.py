"""The families of generalized linear models, which a variance function defines."""
