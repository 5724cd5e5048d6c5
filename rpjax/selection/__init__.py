"""Choice of λ: criteria, the relaxed refit, cross-validation and tuning by gradient."""
