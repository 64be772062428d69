"""One reader for each format. Its `read(path, name)` is a context that gives a `Stored`."""
