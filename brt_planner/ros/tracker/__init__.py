"""The node that flies plans."""
