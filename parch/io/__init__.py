"""The run folder's files, and readers of other programs' files."""
