"""The equation's terms. Reading a case imports them, and must load no compiler."""
