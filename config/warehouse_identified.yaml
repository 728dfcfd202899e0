# The warehouse, as `brt identify` wrote it for RotorPy flights in gusting wind.
# It differs from warehouse_exact in model.noise_std, limits.state_halfspaces and estimator: see
# docs/tutorials/identify.md.
name: warehouse_identified
frame_id: map
model:
  type: triple_integrator
  axes: 3
  dt: 0.1
  discretization: exact
  noise_std: {position: [0.0099, 0.0105, 0.0108], velocity: [0.0237, 0.0251, 0.0208], acceleration: [0.243, 0.298, 0.186]}
horizon: 20
goal:
  center: {position: [2.5, 2.5, 1.5]}
  radii: {position: 0.3, velocity: 0.2, acceleration: 0.5}
  std: {position: 0.1, velocity: 0.15, acceleration: 0.5}
start:
  position: {min: [1, 1, 1], max: [29, 19, 5]}
  velocity: [1.0, 1.0, 0.5]
  acceleration: 0.5
  std: {position: 0.08, velocity: 0.12, acceleration: 0.4}
limits:
  state_halfspaces:
    - {a: {velocity: [0.514, 0.0, 0.0], acceleration: [1.0, 0.0, 0.0]}, b: 3.568}
    - {a: {velocity: [-0.514, 0.0, 0.0], acceleration: [-1.0, 0.0, 0.0]}, b: 3.568}
    - {a: {velocity: [0.0, 0.514, 0.0], acceleration: [0.0, 1.0, 0.0]}, b: 3.568}
    - {a: {velocity: [0.0, -0.514, 0.0], acceleration: [0.0, -1.0, 0.0]}, b: 3.568}
  position: {min: [0, 0, 0.25], max: [30, 20, 6]}
  velocity: [4, 4, 2]
  acceleration: [5, 5, 4]
  input: 20
risk: {state: 0.001, input: 0.01}
robot_radius: 0.25
obstacles:
  - {type: box, min: [6, 4, 0], max: [14, 5, 4]}       # low racks
  - {type: box, min: [6, 8, 0], max: [14, 9, 4]}
  - {type: box, min: [6, 12, 0], max: [14, 13, 4]}
  - {type: box, min: [6, 16, 0], max: [14, 17, 4]}
  - {type: box, min: [17, 0, 0], max: [17.2, 8.5, 6]}  # a thin wall with one door
  - {type: box, min: [17, 11.5, 0], max: [17.2, 20, 6]}
  - {type: box, min: [17, 8.5, 4], max: [17.2, 11.5, 6]}
  - {type: box, min: [25, 14, 0], max: [30, 20, 3]}    # an office
  - {type: cylinder, center: [21, 5], radius: 0.4}     # pillars, floor to ceiling
  - {type: cylinder, center: [21, 15], radius: 0.4}
  - {type: cylinder, center: [26, 5], radius: 0.4}
  - {type: cylinder, center: [24, 10], radius: 0.4}
estimator: {std: {position: [0.0361, 0.0361, 0.0361], velocity: [0.0361, 0.0361, 0.0361]}}
