"""Potentials, the equation's parameters, and initial fields."""
