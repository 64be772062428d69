"""How people write things: text files, formulas, values and keys."""
