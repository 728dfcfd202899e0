"""The released address of `brt_planner.mapping.sensed`."""

from brt_planner.mapping.sensed import SensedObstacles, SensingSettings

__all__ = ["SensedObstacles", "SensingSettings"]
