"""The compiled kernels of each term that `physics/terms/` describes."""
