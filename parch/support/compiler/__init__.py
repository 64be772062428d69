"""Support for compiled kernels: numba, its cache on disk, vector instructions and FFTW."""
