"""Numba versions of the models' inner loops, for a CPU when no gradient is needed.

A frame of the default dynamics is hundreds of tiny torch operations, whose overhead is nearly all of its time. The
torch code is the definition, and serves training and GPUs; tests hold each kernel to it. Nothing here imports torch.
"""
