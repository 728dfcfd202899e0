"""The node of a simulated vehicle."""
