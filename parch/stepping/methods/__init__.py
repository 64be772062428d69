"""Tableaux as data, and what follows from them. This needs no compiler."""
