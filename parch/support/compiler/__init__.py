"""What stands between the kernels and the machine: numba, its cache, vectors and FFTW."""
