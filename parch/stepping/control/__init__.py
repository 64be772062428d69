"""The choice of the step τ and of the stabiliser κ."""
