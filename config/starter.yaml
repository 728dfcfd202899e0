# A small room with every key explained: start your own scenario from this one.
# SI units, z up. Wherever a value is per axis, one number stands for all axes.

name: starter               # the goal's name, by which a request picks this tree
frame_id: map               # the frame of every position below, and of the estimator

# A map file can stand beside the obstacles below, or in their place; `brt init` starts from one.
# map:
#   file: maps/lab.yaml     # a map server's .yaml, a .bt or .ot, a .pcd or .ply; relative to here
#   unknown: blocked        # or free
#   resolution: 0.1         # for a point cloud only: the cell size
#   heights: {min: 0.8, max: 1.6}   # for 2 axes on a 3-D map only: the slab that is flown in

model:
  type: triple_integrator   # input: jerk. Or double_integrator, or linear with A and B
  axes: 3
  dt: 0.1                   # seconds per step
  discretization: exact     # the input is held over a step, as a vehicle does. Or euler
  # What one step adds that the model does not predict, as standard deviations.
  noise_std: {position: 0.005, velocity: 0.02, acceleration: 0.1}

horizon: 20                 # steps in one edge; about 2 s suits a small quadrotor

goal:
  center: {position: [1.5, 1.5, 1.2]}   # the rest is 0: a hover
  # The last mean lies within these radii of the centre...
  radii: {position: 0.25, velocity: 0.2, acceleration: 0.5}
  # ...and the vehicle scatters around it by at most this.
  std: {position: 0.1, velocity: 0.15, acceleration: 0.5}

start:                      # the beliefs that the tree should cover
  # With a map, leave position out to start from all the free space that joins the goal.
  position: {min: [0.8, 0.8, 0.8], max: [9.2, 7.2, 2.4]}
  velocity: [0.8, 0.8, 0.3] # plus and minus
  acceleration: 0.5
  std: {position: 0.06, velocity: 0.1, acceleration: 0.4}   # your estimator's, or a bit more

# How the vehicle answers a command. Left out, it answers at once, which no real one does.
# `brt init --autopilot` writes usual values, and `brt identify` measures yours.
# vehicle:
#   lag: {min: 0.05, max: 0.15}     # seconds: the time constant of its attitude
#   delay: {min: 0.07, max: 0.15}   # seconds until it begins to answer
#   drag: {min: 0.2, max: 0.9}      # 1/s
#   gain: {min: 0.8, max: 1}        # the acceleration that comes of a command of 1 m/s^2
#   estimate_age: 0.06              # seconds: the oldest that an estimate is when it is used

# How far the estimate may lie from the truth. Plans keep that much further from every limit and
# obstacle. Left out, the estimate counts as exact.
# estimator:
#   std: {position: 0.02, velocity: 0.03}

limits:                     # each is optional
  position: {min: [0.2, 0.2, 0.2], max: [9.8, 7.8, 3]}      # of the vehicle's centre
  velocity: [3, 3, 1.5]
  acceleration: 4
  input: 20
  # state_halfspaces: [{a: {velocity: [1, 1, 0]}, b: 4}]    # a . x <= b

risk:                       # the allowed chance of a violation, per face or obstacle, per step
  state: 0.001
  input: 0.01
  # plan: 0.01              # the allowed chance of any violation in a whole plan; by default 1
  distribution: gaussian    # or any: true for every noise with these moments, and more cautious

robot_radius: 0.2           # every obstacle is grown by it
obstacles:
  - {type: box, min: [4, 0, 0], max: [4.2, 5, 3]}
  - {type: cylinder, center: [7, 4], radius: 0.3}           # upright, without ends
  - {type: sphere, center: [2, 6, 2.6], radius: 0.4}

growth:
  coverage: 0.999           # stop when this share of the start region gets a plan
