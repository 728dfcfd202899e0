"""The cheap test before an SDP: can the mean get there at all, and along which corridor?"""

from __future__ import annotations

import numpy as np

from brt_planner.model.arrays import Matrix, Vector, lengths
from brt_planner.model.ellipsoid import Ellipsoid
from brt_planner.steering.corridor import Fit, along_answers, corridor_along
from brt_planner.steering.faces import Faces
from brt_planner.steering.mean import Affine, MeanFlow
from brt_planner.steering.relaxation import Relaxation
from brt_planner.steering.socp import least_cost
from brt_planner.steering.solver import SolveStatus
from brt_planner.world.scenario import Scenario


def reachable_faces(
    scenario: Scenario,
    start: Vector,
    target: Ellipsoid,
    steps: int,
    relaxation: Relaxation,
    expires: float = np.inf,
) -> Faces | None:
    """The faces for a manoeuvre, or None if no mean keeps to them even with zero covariance.

    A tangent is half its reference at zero variance. So this is necessary for the SDP, and
    without obstacles it rejects nothing that the SDP would accept. If the solver fails, nothing
    is shown, and the faces are returned for the SDP to decide.
    """
    axes, mean = scenario.dynamics.axes, MeanFlow(scenario, start, steps)
    guide = np.linspace(start[:axes], target.center[:axes], steps + 1)

    def attempt(guide: Matrix) -> Fit[Faces] | None:
        faces = Faces(scenario, corridor_along(scenario, guide))
        slack = mean.slack(faces)
        room = slack.offset - faces.quantiles * relaxation.references(faces) / 2
        if (room[lengths(slack.matrix) <= 1e-12] < 0).any():
            return None
        slack_scale, ball = (
            faces.per_face(0.0, 0.0, scenario.scales.stride.max()),
            mean.arrival(target),
        )
        found = least_cost(mean.effort(), Affine(slack.matrix, room), slack_scale, ball, expires)
        if isinstance(found, SolveStatus):
            return None if found is SolveStatus.INFEASIBLE else Fit(faces, guide, 0.0)
        return Fit(faces, mean.states(found[0])[:, :axes], found[1])

    return along_answers(attempt, guide, progress=np.inf)
