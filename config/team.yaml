# One of several quadrotors that share a square with people, whom its lidar finds.
name: team
frame_id: map
model:
  type: triple_integrator
  axes: 3
  dt: 0.1
  discretization: exact
  noise_std: {position: 0.005, velocity: 0.02, acceleration: 0.1}
horizon: 20
goal:
  center: {position: [0, 0, 1.5]}
  radii: {position: 0.2, velocity: 0.2, acceleration: 0.5}
  std: {position: 0.08, velocity: 0.15, acceleration: 0.5}
start:
  position: {min: [-2, -2, 1.4], max: [2, 2, 1.6]}   # for the tree; missions may start anywhere
  std: {position: 0.05, velocity: 0.08, acceleration: 0.3}
limits:
  position: {min: [-10, -6, 1.0], max: [10, 6, 2.0]}   # too low to pass over anyone
  velocity: [2, 2, 1]
  acceleration: 4
  input: 20
risk: {state: 0.001, input: 0.01}
robot_radius: 0.25
obstacles:
  - {type: cylinder, center: [-3.5, 0], radius: 0.4}
  - {type: cylinder, center: [3.5, 0], radius: 0.4}
sensors:
  lidar:
    type: lidar
    horizontal_fov: 360
    vertical_fov: {min: -22.5, max: 22.5}
    spacing: 2.0
    range: {min: 0.3, max: 10}
    noise_std: 0.02
    no_return: free
movers: {max_speed: 1.5}    # m/s: nobody here walks faster. In public, use 2.5
