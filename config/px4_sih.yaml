# PX4's SIH simulator as it comes, with GPS: two posts in an open field.
# Its IMU is very noisy, so its estimate is poor and its plans need metres of room.
name: px4_sih
frame_id: map
robot_radius: 0.2
model:
  type: triple_integrator
  axes: 3
  dt: 0.1
  discretization: exact
  # From `brt identify`, on four sweeps. The IMU is noisiest along x while the nose points north.
  noise_std:
    position: [0.16, 0.075, 0.069]
    velocity: [0.041, 0.017, 0.032]
    acceleration: 0.1
vehicle:                    # from one of them
  lag: {min: [0.033, 0.067, 0.056], max: [0.062, 0.091, 0.076]}
  delay: {min: [0.149, 0.118, 0.001], max: [0.18, 0.141, 0.021]}
  drag: {min: [0.697, 0.681, 0.854], max: [1.109, 0.921, 1.156]}
  gain: {min: [0.688, 0.738, 0.936], max: [0.829, 0.815, 1.035]}
  estimate_age: 0.02
estimator:                  # measured against the simulator's ground truth, in eight flights
  std: {position: [0.27, 0.27, 0.5], velocity: [0.31, 0.31, 0.14], acceleration: 1.1}
horizon: 20
goal:
  center: {position: [0, 0, 4]}
  radii: {position: 0.2, velocity: 0.2, acceleration: 0.5}
  std: {position: 0.85, velocity: 0.75, acceleration: 1.2}
start:
  position: {min: [-1, -1, 3.5], max: [1, 1, 4.5]}
  velocity: 0.25
  acceleration: 0.3
  std: {position: 0.2, velocity: 0.27, acceleration: 0.5}
limits:
  position: {min: [-15, -15, 0.3], max: [25, 25, 12]}
  # The estimate's error takes much of each.
  velocity: [3.4, 3.4, 2]
  acceleration: 7
  input: 40
risk: {state: 0.001, input: 0.01}
obstacles:
- {type: cylinder, center: [5, -0.3], radius: 0.5}
- {type: cylinder, center: [5, 10.3], radius: 0.5}
