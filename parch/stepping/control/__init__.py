"""The choice of the step and of κ."""
