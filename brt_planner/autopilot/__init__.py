"""Between the tracker and an autopilot: frames, clocks, and who has control. None of it is ROS."""
