"""Choice of λ: criteria, the relaxed refit and cross-validation."""
