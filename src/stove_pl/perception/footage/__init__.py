"""Finding and following objects of any rigid shape in a camera's video, in NumPy and without gradients.

Units are those of `alignment_kernel.py`.
"""
