"""Nodes, message conversion and markers. The only code that imports ROS."""
