"""Certified feedback plans from backward reachable trees."""
