"""What a vehicle must keep clear of, the free space that is left, and the scenario set in it."""
