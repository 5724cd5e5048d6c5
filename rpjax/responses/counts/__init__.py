"""Counts: a log-linear model with an exposure, under the negative binomial law."""
