"""Running a traced program on NumPy, which spares a small table the compiler."""
