"""From files, frames and arrays to X and y."""
