"""Scans in, layers of the world out."""
