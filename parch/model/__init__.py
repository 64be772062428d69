"""Potentials, the equation's parameters, formulas and initial fields."""
