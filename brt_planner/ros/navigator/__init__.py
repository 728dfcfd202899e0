"""The node that flies missions."""
