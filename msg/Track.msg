# A moving thing, as an upright box that holds all of it.

# The same for as long as the detector follows the thing
uint32 id

geometry_msgs/Point center

# The box's whole edges, along the frame's axes
geometry_msgs/Vector3 size

geometry_msgs/Vector3 velocity
