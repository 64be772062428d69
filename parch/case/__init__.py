"""The case file, checked, and the built-in cases."""
