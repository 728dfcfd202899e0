"""Vehicles that share the air, with no central computer: each reserves the space that it flies."""
