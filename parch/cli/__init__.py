"""The command line. Each command is a module with `add_arguments` and `execute`.

A command's docstring is its help text. Heavy imports stand inside `execute`, so that --help is fast
and starts no MPI.
"""
