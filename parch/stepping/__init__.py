"""Taking steps: the methods, the compiled kernels of the terms, and the control of the step."""
