"""The solver that steps a list of terms, with its torch and Numba backends."""
