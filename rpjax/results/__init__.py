"""From a design and a response to a `FitResult`, and what can be asked of one."""
