"""From a belief into the tree, and along its edges to the goal."""
