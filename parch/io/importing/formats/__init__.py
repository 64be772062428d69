"""One module for each format. Its `read(path, name)` is a context manager that gives a `Stored`."""
