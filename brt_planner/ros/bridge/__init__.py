"""The node between the tracker and an autopilot."""
