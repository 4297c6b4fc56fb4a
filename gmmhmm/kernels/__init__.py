"""Building blocks of the numba kernels, and index arithmetic on ragged arrays."""
