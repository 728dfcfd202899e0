"""A wider limit never makes a tree or its plans notably worse."""

from functools import cache

import numpy as np
import pytest

from brt_planner import Planner, build_tree
from support import at_rest, line, scenario
from support.recheck import faults

TIGHT = {"velocity": 3, "acceleration": 4, "input": 8}
WIDER = {
    "input, one side": TIGHT | {"input": {"min": -8, "max": 60}},
    "input, a half-space": {
        "velocity": 3,
        "acceleration": 4,
        "input_halfspaces": [{"a": [-2], "b": 16}],
    },
    "no input limit": {"velocity": 3, "acceleration": 4},
    "velocity and acceleration": {
        "velocity": {"min": -3, "max": 30},
        "state_halfspaces": [{"a": [0, 0, 1], "b": 4}],
        "input": 8,
    },
    "all but unlimited": {"velocity": 1e6, "acceleration": 1e6, "input": 1e9},
}


def shaft(limits):
    """The vertical axis of a small quadrotor."""
    return line(
        model__noise_std={"position": 0.005, "velocity": 0.02, "acceleration": 0.1},
        goal={"center": 0, "radii": [0.25, 0.2, 0.5], "std": [0.1, 0.15, 0.5]},
        start={"position": 12, "velocity": 0.3, "std": [0.06, 0.1, 0.4]},
        risk={"state": 0.001, "input": 0.01},
        limits=limits,
    )


@cache
def outcome(name):
    tree = build_tree(shaft(WIDER.get(name, TIGHT)), coverage=0.95, iterations=25)
    planner, durations = Planner(tree, deadline=30), []
    for position in np.linspace(-12, 12, 12):
        plan = planner.plan(belief := at_rest(tree.scenario, [position]))
        assert faults(tree.scenario, belief, plan) == []
        durations.append(plan.duration)
    return len(tree.nodes), np.mean(durations)


@pytest.mark.parametrize("name", WIDER)
def test_a_wider_limit_costs_neither_nodes_nor_time(name):
    (nodes, duration), (tight_nodes, tight_duration) = outcome(name), outcome("tight")
    assert nodes <= tight_nodes + 2
    assert duration <= 1.05 * tight_duration


def test_an_inputs_scale_never_falls_as_its_limit_widens():
    limits = [TIGHT | {"input": size} for size in np.geomspace(1, 1e9, 28)]
    scales = [shaft(each).scales.input[0] for each in [*limits, WIDER["no input limit"]]]
    assert scales == sorted(scales)
    assert (scales[0], scales[-1]) == pytest.approx((1, 4 / 0.1))


def test_an_inputs_room_is_measured_from_the_input_that_holds_the_goal():
    spring = {"type": "linear", "axes": 1, "dt": 0.1, "noise_std": 0.01}
    spring |= {"A": [[1, 0.1], [-0.2, 1]], "B": [[0], [0.1]]}
    held = line(
        model=spring,
        goal__center=[5, 0],
        start={"position": 8, "std": 0.1},
        limits={"input": {"min": 0, "max": 14}},
    )
    assert held.scales.input_room == pytest.approx([4, 10])
    assert held.scales.input == pytest.approx([4])


def test_one_quick_axis_widens_no_margin_beyond_a_door():
    quick = scenario("room_v1", limits={"velocity": [1e3, 1], "input": [1e4, 6]}).scales
    assert quick.stride[0] < 8.3
    assert quick.margin_length < 2.5
