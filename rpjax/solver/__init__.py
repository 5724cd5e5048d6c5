"""The one solver: MM steps on a working set, along a path of λ."""
