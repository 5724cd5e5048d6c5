"""What the machine needs: compiling, padding, memory, threads, sharding, LAPACK and files."""
