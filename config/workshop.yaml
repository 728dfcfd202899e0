# A small quadrotor returns to its pad through the doors of a 16 x 10 m Nav2 floor plan.
# The store in the north-east corner is shut, so it is reported as sealed off.
name: workshop
frame_id: map
map: {file: maps/workshop.yaml}
model:
  type: triple_integrator
  axes: 3
  dt: 0.1
  discretization: exact
  noise_std: {position: 0.005, velocity: 0.02, acceleration: 0.1}
horizon: 20
goal:
  center: {position: [2.2, 2.4, 1.2]}
  radii: {position: 0.2, velocity: 0.2, acceleration: 0.5}
  std: {position: 0.08, velocity: 0.15, acceleration: 0.5}
start:                      # no position: all the free space that joins the goal
  velocity: [0.5, 0.5, 0.25]
  acceleration: 0.3
  std: {position: 0.05, velocity: 0.08, acceleration: 0.3}
limits:
  # A floor plan has no floor and no ceiling, so these give them.
  position: {min: [0, 0, 0.3], max: [16, 10, 2.8]}
  velocity: [2.5, 2.5, 1]
  acceleration: 4
  input: 20
risk: {state: 0.001, input: 0.01}
robot_radius: 0.2
