"""What the navigator node reports about a mission and about itself."""

from __future__ import annotations

import math
from typing import Any

from brt_planner.action import FlyMission, Navigate
from brt_planner.mission.executor import MissionExecutor
from brt_planner.mission.mission import Cause, Mission
from brt_planner.mission.stopping_distance import Braking
from brt_planner.ros.common.diagnostics import Diagnosis
from brt_planner.ros.common.mission_items import results

_AS_ASKED = Cause.NONE, Cause.CANCELED, Cause.PREEMPTED


def result(action: Any, cause: Cause, message: str, mission: Mission | None = None) -> Any:
    """That of `Navigate` or of `FlyMission`. A goal that was refused has no mission."""
    answer = action.Result(error_code=int(cause), error_msg=message)
    if mission is not None and action is Navigate:
        answer.waypoints_reached = mission.reached
    elif mission is not None:
        answer.items = results(mission)
    return answer


def feedback(action: Any, mission: Mission) -> Any:
    """That of `Navigate` or of `FlyMission`."""
    own: dict[str, Any] = {"waypoint": mission.reached}
    if action is FlyMission:
        own = {"item": mission.reached, "items": results(mission)}
    return action.Feedback(
        **own,
        state=mission.state,
        reason=mission.reason,
        certified=mission.certified,
        distance_remaining=mission.distance_remaining,
        time_remaining=mission.time_remaining,
        replans=mission.replans,
    )


def diagnosis(missions: MissionExecutor, mission: Mission | None, now: float) -> Diagnosis:
    """For the current mission, or else the last. Of several warnings, the most pressing leads."""
    watchdog, braking = missions.watchdog, Braking.of(missions.scenario)
    needed = braking.range_needed(braking.top_speed, missions.settings.sensor_timeout)
    values = {
        "state": "idle",
        "sensor": "required" if watchdog.needed else "not required",
        "sensor age (s)": f"{now - watchdog.last():.2f}" if watchdog.heard else "none heard",
        "sensor range needed (m)": f"{needed:.1f}",
        "speed limit (m/s)": f"{missions.speed_limit:g}"
        if missions.speed_limit < math.inf
        else "none",
        "late plans": str(missions.replanner.late),
    }
    warnings = [watchdog.silence(now)]
    warnings.append(missions.hold_fault and f"the hold is not safe: {missions.hold_fault}")
    warnings.append(missions.leaving and f"leaving {missions.leaving}")
    if mission is not None:
        values["waypoints reached"] = f"{mission.reached} of {len(mission.waypoints)}"
        values["replans"] = str(mission.replans)
        if mission.outcome is None:
            values |= {"state": mission.state, "certified": str(mission.certified).lower()}
            if mission.state in ("stopping", "waiting"):
                warnings.insert(0, f"{mission.state}: {mission.reason}")
        else:
            values["last result"] = mission.outcome.name
            if mission.outcome not in _AS_ASKED:
                warnings.insert(
                    0, f"the last mission ended: {mission.outcome.name}: {mission.message}"
                )
    return Diagnosis(values["state"], values, warnings)
