# A small quadrotor follows a passage that doubles back four times, over a sill and under a beam.
name: winding
frame_id: map
model:
  type: triple_integrator
  axes: 3
  dt: 0.1
  discretization: exact
  noise_std: {position: 0.005, velocity: 0.02, acceleration: 0.1}
horizon: 20
goal:
  center: {position: [1.2, 1.2, 1.2]}
  radii: {position: 0.25, velocity: 0.2, acceleration: 0.5}
  std: {position: 0.1, velocity: 0.15, acceleration: 0.5}
start:
  position: {min: [0.8, 0.8, 0.8], max: [13.2, 8.2, 2.4]}
  velocity: [0.5, 0.5, 0.25]
  acceleration: 0.5
  std: {position: 0.06, velocity: 0.1, acceleration: 0.4}
limits:
  position: {min: [0, 0, 0.2], max: [14, 9, 3.2]}
  velocity: [3, 3, 1.5]
  acceleration: 4
  input: 20
  # The roof slopes down to the east.
  state_halfspaces: [{a: [0.02, 0, 1, 0, 0, 0, 0, 0, 0], b: 3.25}]
risk: {state: 0.001, input: 0.01}
robot_radius: 0.2
obstacles:
  - {type: box, min: [2.6, 0, 0], max: [2.8, 6.8, 3.2]}     # walls, open at alternate ends
  - {type: box, min: [5.4, 2.2, 0], max: [5.6, 9, 3.2]}
  - {type: box, min: [8.2, 0, 0], max: [8.4, 6.8, 3.2]}
  - {type: box, min: [11, 2.2, 0], max: [11.2, 9, 3.2]}
  - {type: box, min: [2.8, 4.4, 0], max: [5.4, 4.6, 1.2]}   # a sill
  - {type: box, min: [8.4, 4.4, 2], max: [11, 4.6, 3.2]}    # a beam
  - {type: cylinder, center: [5.9, 5], radius: 0.3}
  - {type: sphere, center: [13.4, 5, 1.5], radius: 0.4}
