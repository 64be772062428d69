"""Free energies, the terms of the equation, phases, and starting fields. NumPy only."""
