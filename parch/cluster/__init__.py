"""Chores around a run: planning it, checking the installation, and job scripts."""
