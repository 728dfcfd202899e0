# The nodes' parameters, at their defaults. They are read at configure.
# The launch file sets autostart and use_sim_time, and tree_path if it is given a tree.

/**/brt_planner:
  ros__parameters:
    tree_path: ""               # a tree file, or a folder of them; ~ and package:// work
    deadline: 1.0               # seconds, after which a request is refused with TIMEOUT
    max_belief_age: 1.0         # seconds, after which a belief from a topic is stale
    procedure: tiered           # refined: shorter flights; paper: the full SDP to near nodes
    neighbours: 0               # nodes that a request considers; 0 takes the procedure's default
    solver: clarabel            # or scs; for the full SDP only
    twist_frame: auto           # of the odometry: auto, body or world
    velocity_source: zero       # for ~/pose, which has none: zero or difference
    acceleration_source: auto   # as measured, else as commanded; or zero, difference, topic
    fallback_std:               # where a covariance is unknown; 0 takes the scenario's start
      position: 0.0
      velocity: 0.0
      acceleration: 0.0
    team.size: 1                # vehicles that share the air, with this one; see docs/reference/traffic.md
    team.name: ""               # its name among them; empty takes the namespace
    # For ~/obstacle_cloud and ~/obstacle_grid; see docs/reference/sensing.md
    sensing.max_age: 1.0              # seconds, after which a cloud or a grid is dropped as stale
    sensing.timeout: 2.0              # seconds without data from an expected sensor, which are an error
    sensing.expect_cloud: auto        # always or never: ~/obstacle_cloud is expected; auto: if it is remapped
    sensing.prefix: ~/sensors         # where the topics of the scenario's sensors lie
    sensing.own_clock: ""             # the sensors whose stamps count their own time: names, or cloud
    sensing.own_clock_latency: 0.0    # seconds from such a stamp to the receipt, at the least
    sensing.fixed_frames: odom camera_init map world  # the frames of registered clouds
    sensing.map_file: flight_map.bt   # where ~/save_map writes
    sensing.drop_strays: true         # a lone return counts only once the next cloud has it too
    sensing.resolution: 0.1           # metres: the size of a cloud's cells
    sensing.lifetime: 0.0             # seconds, after which what is not seen again goes; 0 is never
    sensing.max_cells: 200000         # past this many, the oldest cells merge into larger ones
    sensing.max_range: 0.0            # metres, past which a return clears but marks nothing; 0 is no limit
    sensing.min_range: 1.0            # metres within which such a far point erases nothing
    sensing.min_height: -1000000.0    # the band of z in which a planar tree takes points
    sensing.max_height: 1000000.0
    sensing.body_radius: -1.0         # metres round the vehicle that are left out; below 0, robot_radius
    sensing.body_frame: base_link     # where tf has the vehicle, for clouds that come through tf
    sensing.map_tolerance: 0.05       # metres within which a point counts as a wall that the tree has
    sensing.vertical_fov: 180.0       # degrees of a level sensor; what they cut off is taken to go on
    sensing.rays_from_vehicle: true   # a cloud in the tree's frame was seen from the vehicle's position
    sensing.grid_threshold: 50        # the value from which a grid's cell is occupied
    sensing.grid_unknown: free        # or blocked: what a grid's -1 means

/**/brt_tracker:
  ros__parameters:
    tree_path: ""               # the planner's; the tracker takes the model and limits from it
    rate: 50.0                  # commands per second, at least
    max_estimate_age: 0.5       # seconds without an estimate, after which it brakes
    max_plan_age: 0.5           # seconds after its step 0, until which a plan is accepted
    tube_sigmas: 5.0            # standard deviations of position error, at which it brakes
    heading: keep               # or travel: face the way ahead
    max_yaw_rate: 1.5           # radians per second, for travel
    vehicle_lag: 0.0            # seconds by which the acceleration trails its command; up to 0.3
    twist_frame: auto
    velocity_source: difference
    acceleration_source: auto

# Read once, at start-up. The launch file sets autopilot and vehicle.
/**/brt_bridge:
  ros__parameters:
    tree_path: ""               # the planner's; the bridge takes the frame and the axes from it
    origin: [0.0, 0.0, 0.0, 0.0]  # the autopilot's frame in the map: x, y, z, and yaw in radians
    rate: 50.0                  # setpoints per second, at least
    command_timeout: 0.5        # seconds without a command, after which it hands back
    max_estimate_age: 0.5       # the same, without a usable estimate
    max_jump: 0.3               # metres; an estimate that jumps further was reset
    ground_start: false         # let a plan lift the vehicle off the ground
    offboard_mode: OFFBOARD     # for MAVROS: the mode that hands control over
    landing_height: 0.04        # for a Crazyflie: the z, in its own frame, at which a landing ends
    allow_arming: false         # let ~/take_off and ~/land arm, change modes and disarm
    take_off_height: 1.0        # metres that ~/take_off climbs from where the vehicle stands
    body_frame: base_link       # the vehicle's frame, in ~/odometry and in tf
    publish_tf: true            # the transform from the tree's frame to body_frame

/**/brt_navigator:
  ros__parameters:
    tree_path: ""               # the planner's
    goal: ""                    # in a folder of trees, whose model and map apply; empty: the first
    patience: 30.0              # seconds to wait for a way to open, a sensor or an estimate
    sensor: auto                # with a sensor, set required; none never waits for one
    required_sensors: ""        # names that must each be live, such as "cloud, grid"
    sensor_timeout: 1.0         # seconds without data from any one sensor, after which it stops
    sensor_range: 0.0           # metres; warns if the limits need more. 0 is unknown
    sensor_fov: 90.0            # degrees; with heading travel, it stops to turn to a way outside them
    node_timeout: 3.0           # seconds that the planner or the tracker may take to answer
    waypoint_radius: 0.3        # metres from a waypoint within which it counts as passed
    max_estimate_age: 0.5       # seconds, after which an estimate is too old to plan from
    twist_frame: auto
    velocity_source: difference
    acceleration_source: auto

# For a rehearsal. docs/reference/simulator.md has the rest.
/**/brt_simulator:
  ros__parameters:
    tree_path: ""               # the planner's
    rate: 0.0                   # estimates per second; 0 gives one for each step of the model
    delay: 0.0                  # seconds by which estimates are late
    noise.position: 0.0         # their standard deviations
    noise.velocity: 0.0
    noise.acceleration: 0.0
    obstacles: "[]"             # what the map lacks: a list in the scenario's form, as text
    sensor.range: 0.0           # metres, of a lidar for a scenario without sensors; 0 for none
