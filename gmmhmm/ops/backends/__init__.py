"""The recursions in plain PyTorch, in numba for the CPU and in Triton for a GPU."""
