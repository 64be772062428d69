"""Potentials, their phases, and initial fields."""
