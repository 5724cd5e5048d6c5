"""Many fits at once: data sets, resamples and hyperparameters."""
