"""A tree's data, and its file."""
