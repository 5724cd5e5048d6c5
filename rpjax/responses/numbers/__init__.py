"""Numbers: a linear model with normal errors, whose scale may vary by row."""
