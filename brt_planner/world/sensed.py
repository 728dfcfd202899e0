"""The released names of the mapper and its settings."""

from brt_planner.mapping.mapper import Mapper as SensedObstacles
from brt_planner.mapping.settings import SensingSettings

__all__ = ["SensedObstacles", "SensingSettings"]
