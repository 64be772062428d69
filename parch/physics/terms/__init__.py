"""What each term of the equation is. Its compiled kernels are in `stepping/terms/`."""
