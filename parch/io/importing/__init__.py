"""Starting fields from other programs' files."""
