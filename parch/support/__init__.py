"""Errors, ranks that fail together, progress messages, and the compiler."""
