# An acceleration-commanded quadrotor crosses 80 x 60 m of woodland, in UTM coordinates.
# Gusts are not Gaussian, so the risks hold for any noise with these moments.
name: forest
frame_id: utm
model:
  type: double_integrator   # state: position, velocity; input: acceleration
  axes: 3
  dt: 0.2
  discretization: exact
  noise_std: {position: 0.01, velocity: 0.04}
horizon: 15
goal:
  center: {position: [326570, 4692110, 42]}
  radii: {position: 0.8, velocity: 0.4}
  std: {position: 0.15, velocity: 0.15}
start:
  position: {min: [326500, 4692100, 41.5], max: [326580, 4692160, 50]}
  velocity: [2, 2, 0.5]
  std: {position: 0.1, velocity: 0.1}
limits:
  velocity: [7, 7, 3]
  input: [6, 6, 4]
  state_halfspaces:
    - {a: [0, 0, -1, 0, 0, 0], b: -40}   # the ground, 40 m above sea level
risk: {state: 0.02, input: 0.05, distribution: any}
robot_radius: 0.35
obstacles:                  # trunks, some with crowns
  - {type: cylinder, center: [326571.9, 4692130.6], radius: 0.5}
  - {type: sphere, center: [326571.9, 4692130.6, 48.8], radius: 2.5}
  - {type: cylinder, center: [326547.7, 4692123.6], radius: 0.5}
  - {type: cylinder, center: [326561.7, 4692113.1], radius: 0.4}
  - {type: cylinder, center: [326535.0, 4692145.0], radius: 0.2}
  - {type: sphere, center: [326535.0, 4692145.0, 49.7], radius: 3.0}
  - {type: cylinder, center: [326573.8, 4692152.3], radius: 0.5}
  - {type: cylinder, center: [326516.8, 4692135.7], radius: 0.3}
  - {type: cylinder, center: [326554.8, 4692153.0], radius: 0.5}
  - {type: sphere, center: [326554.8, 4692153.0, 49.3], radius: 2.1}
  - {type: cylinder, center: [326551.9, 4692110.9], radius: 0.5}
  - {type: cylinder, center: [326539.8, 4692129.7], radius: 0.2}
  - {type: cylinder, center: [326540.0, 4692153.8], radius: 0.6}
  - {type: sphere, center: [326540.0, 4692153.8, 47.7], radius: 3.0}
  - {type: cylinder, center: [326529.2, 4692115.6], radius: 0.3}
  - {type: cylinder, center: [326523.3, 4692152.3], radius: 0.4}
  - {type: cylinder, center: [326538.3, 4692115.3], radius: 0.5}
  - {type: sphere, center: [326538.3, 4692115.3, 50.0], radius: 2.7}
  - {type: cylinder, center: [326553.9, 4692144.1], radius: 0.5}
  - {type: cylinder, center: [326511.7, 4692124.4], radius: 0.4}
  - {type: cylinder, center: [326520.8, 4692108.1], radius: 0.5}
  - {type: sphere, center: [326520.8, 4692108.1, 48.2], radius: 2.9}
  - {type: cylinder, center: [326560.7, 4692136.3], radius: 0.5}
  - {type: cylinder, center: [326509.1, 4692140.4], radius: 0.4}
  - {type: cylinder, center: [326541.9, 4692140.6], radius: 0.5}
  - {type: sphere, center: [326541.9, 4692140.6, 47.2], radius: 2.9}
  - {type: cylinder, center: [326530.7, 4692130.0], radius: 0.5}
  - {type: cylinder, center: [326508.6, 4692115.7], radius: 0.3}
  - {type: cylinder, center: [326565.1, 4692121.8], radius: 0.5}
  - {type: sphere, center: [326565.1, 4692121.8, 49.4], radius: 2.6}
