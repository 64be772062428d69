"""A 3D field as a shaded solid, ray-cast in NumPy so that it needs no display."""
