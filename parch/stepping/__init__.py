"""One step, the step-size controllers, and the choice of κ."""
