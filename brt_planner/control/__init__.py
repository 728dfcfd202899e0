"""Flies the committed plan. It imports no solver."""
