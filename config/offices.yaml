# A quadrotor at a fixed height finds its way out of a floor of offices, around several corners.
# The model is one that system identification might give: drag and a lagging attitude loop,
# both of which couple x and y.
name: offices
frame_id: map
model:
  type: linear              # state: x y, vx vy, ax ay; input: commanded acceleration
  axes: 2
  dt: 0.1
  A:
    - [1, 0,  0.1,   0,     0.005, 0]
    - [0, 1,  0,     0.1,   0,     0.005]
    - [0, 0,  0.97,  0.01,  0.1,   0]
    - [0, 0,  0.01,  0.96,  0,     0.1]
    - [0, 0,  0,     0,     0.6,   0.04]
    - [0, 0,  0,     0,    -0.04,  0.6]
  B: [[0, 0], [0, 0], [0, 0], [0, 0], [0.4, -0.04], [0.04, 0.4]]
  noise_std: {position: 0.003, velocity: 0.015, acceleration: 0.05}
horizon: 16
goal:
  center: {position: [1.5, 1.5]}
  radii: {position: 0.25, velocity: 0.2, acceleration: 0.5}
  std: {position: 0.07, velocity: 0.1, acceleration: 0.3}
start:
  position: {min: [0.8, 0.8], max: [17.2, 11.2]}
  velocity: 0.5
  acceleration: 0.3
  std: {position: 0.05, velocity: 0.08, acceleration: 0.2}
limits:
  position: {min: [0.2, 0.2], max: [17.8, 11.8]}
  velocity: 2.5
  input: 4
  input_halfspaces:         # with the box, an octagon: a limit on tilt
    - {a: [1, 1], b: 5.66}
    - {a: [1, -1], b: 5.66}
    - {a: [-1, 1], b: 5.66}
    - {a: [-1, -1], b: 5.66}
risk: {state: 0.002, input: 0.02}
robot_radius: 0.15
obstacles:                  # walls 10 cm thick, with doors of 1.2 m
  - {type: box, min: [0, 4], max: [13, 4.1]}
  - {type: box, min: [14.2, 4], max: [18, 4.1]}
  - {type: box, min: [0, 7], max: [1, 7.1]}
  - {type: box, min: [2.2, 7], max: [9, 7.1]}
  - {type: box, min: [10.2, 7], max: [18, 7.1]}
  - {type: box, min: [6, 7], max: [6.1, 12]}
  - {type: box, min: [12, 7], max: [12.1, 10]}
  - {type: box, min: [12, 11.2], max: [12.1, 12]}
  - {type: box, min: [7, 0], max: [7.1, 2.3]}
  - {type: box, min: [7, 3.5], max: [7.1, 4]}
  - {type: cylinder, center: [15, 9.5], radius: 0.6}   # a plant
