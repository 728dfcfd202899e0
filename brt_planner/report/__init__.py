"""What `brt report` makes of a recorded flight."""
