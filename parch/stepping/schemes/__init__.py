"""The ways to take a step, a module each."""
