"""What is done with a plan: tracking, braking, missions, simulation and identification."""
