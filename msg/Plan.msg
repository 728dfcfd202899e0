# The law u_k = feedforward[k] + feedback[k] (x_k - mean[k]), for k below steps.

# The belief's stamp, which is the time of step 0, and the tree's frame
std_msgs/Header header

# The name of the goal's scenario
string goal

# Seconds per step
float64 dt

uint32 state_dim
uint32 input_dim

# 0 for a belief that is already in the goal set
uint32 steps

# Row-major, steps x input_dim x state_dim
float64[] feedback

# Row-major, steps x input_dim
float64[] feedforward

# Row-major, (steps + 1) x state_dim
float64[] mean

# Row-major, (steps + 1) x state_dim x state_dim
float64[] covariance

# The nodes of the tree that the plan passes through, ending with the goal, 0. Empty for a plan to
# any other place, whose goal set lies around its last mean.
uint32[] nodes

# A bound on the probability of breaking any constraint at any step
float64 risk_bound
