# One item of a mission. docs/reference/missions.md explains each field. An empty array is left out.

string TAKE_OFF="take_off"
string GO_TO="go_to"
string RETURN="return"
string LAND="land"

string type
string name

# For go_to: x, y and z in the tree's frame. A planar tree ignores z.
float64[] position

# For take_off and return: the z to fly to
float64[] height

# One of these at most: radians from the x axis toward y; or the x and y of a point to face
float64[] yaw
float64[] look_at

# Seconds to stay there
float64 dwell

# Metres per second on the way there; 0 leaves the scenario's limits as they are
float64 speed_limit

# Whether the mission goes on without it if it cannot be reached
bool skip_if_unreachable
