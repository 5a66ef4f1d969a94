"""The Numba kernels that grow and run the trees. Lengths are in pixels, from the frame's top left corner."""
