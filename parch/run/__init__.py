"""The loop: what is observed when, and when to stop."""
