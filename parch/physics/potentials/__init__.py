"""Bulk free energies F(φ), one to a module."""
