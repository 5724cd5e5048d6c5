"""The studies of Castilla, Ghosh, Jaenada and Pardo. Run with `make paper`."""
