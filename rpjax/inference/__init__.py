"""Influence, covariance, tests and the optimality certificate, all by autodiff."""
