"""Whole missions: waypoints flown with a planner and a tracker, in a world that changes."""
