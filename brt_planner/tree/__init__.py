"""Trees: their nodes, their growth, their search and their file format."""
