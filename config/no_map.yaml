# A quadrotor with a lidar and no map, which flies only through space that it has seen to be free.
name: no_map
frame_id: map
model:
  type: triple_integrator
  axes: 3
  dt: 0.1
  discretization: exact
  noise_std: {position: 0.005, velocity: 0.02, acceleration: 0.1}
horizon: 20
goal:
  center: {position: [28, 1, 1.6]}
  radii: {position: 0.2, velocity: 0.2, acceleration: 0.5}
  std: {position: 0.08, velocity: 0.15, acceleration: 0.5}
start:                      # no position: the tree serves any place within the limits
  std: {position: 0.05, velocity: 0.08, acceleration: 0.3}
limits:
  position: {min: [-3, -8, 0.4], max: [31, 8, 3.5]}
  velocity: [2, 2, 1]
  acceleration: 4
  input: 20
risk: {state: 0.001, input: 0.01}
robot_radius: 0.25
sensors:
  lidar:
    type: lidar
    horizontal_fov: 360
    vertical_fov: {min: -22.5, max: 22.5}
    spacing: 1.4            # degrees: the widest gap between two rays
    range: {min: 0.3, max: 15}
    noise_std: 0.02
    no_return: free         # a ray that meets nothing shows free space
unseen:
  thinnest: 0.2             # metres: the thinnest obstacle that must be seen
  clear_at_start: 1.5       # metres round the first position, which you vouch for
