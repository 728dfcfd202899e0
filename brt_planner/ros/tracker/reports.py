"""What the tracker node publishes: commands, progress and diagnostics."""

from __future__ import annotations

from collections import Counter

from std_msgs.msg import Header
from trajectory_msgs.msg import MultiDOFJointTrajectory

from brt_planner.action import FollowPlan
from brt_planner.control.commands import Command
from brt_planner.model.outcome import Fault, Flight, Outcome, Status
from brt_planner.ros.common import conversion
from brt_planner.ros.common.diagnostics import Diagnosis

_ORDINARY = Outcome.NONE, Outcome.CANCELED, Outcome.REPLACED


def command_message(command: Command, stamped: Header, height: float) -> MultiDOFJointTrajectory:
    """One point. Its accelerations are left empty if the command has none."""
    acceleration = 0 * command.velocity if command.acceleration is None else command.acceleration
    point = conversion.setpoint(
        command.position, command.velocity, acceleration, height, command.yaw
    )
    point.velocities[0].angular.z = float(command.yaw_rate)
    if command.acceleration is None:
        point.accelerations = []
    return conversion.trajectory(stamped, [point])


def feedback(flight: Flight) -> FollowPlan.Feedback:
    """The progress."""
    steps = flight.plan.steps
    return FollowPlan.Feedback(
        step=flight.step,
        steps=steps,
        progress=flight.step / steps if steps else 1.0,
        position_error=flight.position_error,
        deviation=flight.deviation,
    )


class TrackerDiagnostics:
    """Counts the results, and keeps the last one until the next plan is accepted."""

    def __init__(self) -> None:
        self._results = Counter[Outcome]()
        self.last: Fault | None = None

    def record(self, outcome: Outcome, message: str) -> None:
        """Notes how a goal has ended."""
        self._results[outcome] += 1
        if outcome != Outcome.REPLACED:
            self.last = Fault(outcome, message)

    def diagnosis(self, state: Status, age: float | None, warnings: dict[str, str]) -> Diagnosis:
        """An error while the estimate is not trusted; a warning for all else that needs a look."""
        values = {
            "mode": state.mode,
            "steering by": state.steering_by,
            "estimate age (s)": "none received" if age is None else f"{age:.3f}",
            "lag behind the commands (s)": f"{state.lag:.2f}",
        }
        if state.certified_stop is not None:
            values["stop"] = "certified" if state.certified_stop else "not certified"
        if state.mode == "hovering":
            values["risk of the hold (per s)"] = f"{state.hold_risk:.2g}"
        warnings = {"outside the certificate": state.caveat, **warnings}
        if self.last:
            values["last result"] = _text(self.last)
        values |= {f"results {code.name}": str(count) for code, count in self._results.items()}
        values |= {key: text for key, text in warnings.items() if text}
        last = self.last if self.last and self.last.outcome not in _ORDINARY else None
        if state.fault:
            return Diagnosis(state.mode, values, [], error=_text(state.fault))
        return Diagnosis(state.mode, values, [_text(last) if last else "", *warnings.values()])


def _text(fault: Fault) -> str:
    """Of a traceback, only the last line."""
    return ": ".join([fault.outcome.name, *fault.message.strip().splitlines()[-1:]])
