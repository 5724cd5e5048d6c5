"""Benchmarks and the paper's studies. They use rpjax's public names alone."""
