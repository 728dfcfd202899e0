# What a detector follows at one time. A track that is not sent again is kept for 0.8 s.

# A zero stamp means the time of receipt. An empty frame means the tree's.
std_msgs/Header header

Track[] tracks
