# A state estimate in a tree's own state order: positions, then velocities, then accelerations.

# A zero stamp means the time of receipt. An empty frame means the tree's.
std_msgs/Header header

# n values
float64[] mean

# n x n values, row-major
float64[] covariance
