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
  # From `brt identify`. The IMU is noisiest along x while the nose points north.
  noise_std:
    position: [0.106, 0.0623, 0.0351]
    velocity: [0.0397, 0.0138, 0.0335]
    acceleration: 0.1
vehicle:                    # from the same sweep
  lag: {min: [0.041, 0.037, 0], max: [0.061, 0.057, 0.013]}
  delay: {min: [0.147, 0.148, 0.053], max: [0.177, 0.179, 0.079]}
  drag: {min: [0.719, 0.784, 0.981], max: [1.243, 1.061, 1.496]}
  gain: {min: [0.758, 0.748, 0.862], max: [0.838, 0.827, 1.04]}
  estimate_age: 0.02
estimator:                  # measured against the simulator's ground truth, in four flights
  std: {position: [0.27, 0.27, 0.5], velocity: 0.27, acceleration: 1.1}
horizon: 20
goal:
  center: {position: [0, 0, 4]}
  radii: {position: 0.2, velocity: 0.2, acceleration: 0.5}
  std: {position: 0.6, velocity: 0.5, acceleration: 1.0}
start:
  position: {min: [-1, -1, 3.5], max: [1, 1, 4.5]}
  velocity: 0.25
  acceleration: 0.3
  std: {position: 0.2, velocity: 0.27, acceleration: 0.5}
limits:
  position: {min: [-15, -15, 0.3], max: [25, 25, 12]}
  # The estimate's error takes about half of each.
  velocity: 2.5
  acceleration: 7
  input: 40
risk: {state: 0.001, input: 0.01}
obstacles:
- {type: cylinder, center: [5, 0.3], radius: 0.5}
- {type: cylinder, center: [5, 9.7], radius: 0.5}
