"""The arithmetic that all parts share: small networks, plane vectors, assignment, and the tools of Numba kernels."""
