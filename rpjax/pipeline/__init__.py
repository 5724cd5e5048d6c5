"""One tuned fit, in the order of its stages. `stages.tuned_fit` is the place to begin."""
