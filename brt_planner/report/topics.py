"""The topics that a report is made from, relative to the nodes' namespace."""

TREE, SENSED = "brt_planner/tree", "brt_planner/sensed_obstacles"
PLANS = "brt_tracker/committed_plan"
TRUTH, CONTACTS = "brt_simulator/truth", "brt_simulator/contacts"
MOVERS, TEAM = "brt_planner/mover_markers", "brt_planner/team_markers"
LOG = "/rosout"

RECORDED = (TREE, SENSED, PLANS, TRUTH, CONTACTS, MOVERS, TEAM, LOG)
"""All but the estimate, whose topic is the user's."""
