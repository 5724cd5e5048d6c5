"""Starting points, which decide the local minimum that the solver reaches."""
