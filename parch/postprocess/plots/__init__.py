"""Charts, pictures of fields, and movies."""
