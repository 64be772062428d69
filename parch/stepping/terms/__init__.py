"""The terms of the equation's right side, a module each."""
