"""Many data sets: threads, devices, clusters and resampling."""
