# The nodes' parameters, at their defaults. They are read at configure.
# The launch file sets autostart and use_sim_time, and tree_path if it is given a tree.

/**/brt_planner:
  ros__parameters:
    tree_path: ""               # a tree file, or a folder of them; ~ and package:// work
    deadline: 1.0               # seconds, after which a request is refused with TIMEOUT
    max_belief_age: 1.0         # seconds, after which a belief from a topic is stale
    procedure: tiered           # or paper: the full SDP to the nearest nodes
    neighbours: 0               # nodes that a request considers; 0 takes the procedure's default
    solver: clarabel            # or scs; for the full SDP only
    twist_frame: auto           # of the odometry: auto, body or world
    velocity_source: zero       # for ~/pose, which has none: zero or difference
    acceleration_source: auto   # as measured, else as commanded; or zero, difference, topic
    fallback_std:               # where a covariance is unknown; 0 takes the scenario's start
      position: 0.0
      velocity: 0.0
      acceleration: 0.0

/**/brt_tracker:
  ros__parameters:
    tree_path: ""               # the planner's; the tracker takes the model and limits from it
    rate: 50.0                  # commands per second, at least
    max_estimate_age: 0.5       # seconds without an estimate, after which it brakes
    max_plan_age: 0.5           # seconds after its step 0, until which a plan is accepted
    tube_sigmas: 5.0            # standard deviations of position error, at which it brakes
    heading: keep               # or travel: face the way ahead
    max_yaw_rate: 1.5           # radians per second, for travel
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
