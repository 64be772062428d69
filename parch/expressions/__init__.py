"""Parsing what users write: text files, formulas, values and the keys of a case."""
