"""The run folder's files, written and read."""
