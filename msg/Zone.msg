# A no-fly zone, in the tree's frame. Its shape is given as a scenario's obstacle is.

string name

# box, cylinder or sphere
string type

# A box's corners
float64[] min
float64[] max

# A sphere's x, y and z; an upright cylinder's x and y
float64[] center
float64 radius
