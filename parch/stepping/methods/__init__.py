"""Tableaux as data, and what follows from them. NumPy only."""
