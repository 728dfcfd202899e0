"""The node that serves plans."""
