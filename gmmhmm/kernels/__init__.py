"""Building blocks of the numba kernels, and index arithmetic on ragged arrays."""

from gmmhmm.kernels import forks

forks.install()  # here, since all that computes with torch imports this package first
