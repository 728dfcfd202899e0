"""A scenario with no safe start, or with no place to end, is refused before any long work."""

from dataclasses import replace

import pytest
import yaml

from brt_planner import ScenarioError, build_tree, load_tree, parse_scenario
from brt_planner.growth.diagnosis import check_scenario
from support import CONFIG, document, scenario

WEDGE = [{"a": {"velocity": a}, "b": 0.25} for a in ([1, 1], [-1, 1], [0, -1.5])]
SLAB = {"min": [0, 0.9], "max": [10, 1.1]}


def box(low, high):
    return {"min": low, "max": high}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        # 2.576 deviations of 0.08 m/s are 0.206 m/s.
        (
            {"limits__velocity": 0.2},
            r"start.std needs a margin of 0.206 m/s, and limits.velocity \(., max\) and "
            r"limits.velocity \(., min\) leave no room",
        ),
        ({"limits__state_halfspaces": WEDGE}, r"halfspaces\[0\] and .*\[1\] and .*\[2\] leave no"),
        ({"limits__position": SLAB}, r"0.129 m, and limits.position \(y, max\) and"),
        (
            {"limits__velocity": 0.3, "estimator": {"std": {"velocity": 0.04}}},
            "start.std with estimator.std needs a margin of 0.309 m/s",
        ),
        ({"start__velocity": box(2.85, 2.9)}, r"too close, for its covariance, to limits.velocity"),
        (
            {
                "start__position": box([9.8, 1], [9.85, 2]),
                "start__velocity": box([2.5, 0], [2.7, 0]),
            },
            r"before any input can act, outside limits.position \(x, max\)",
        ),
        (
            {"start__position": box([4.95, 1], [5.05, 3])},
            r"inside obstacles such as obstacles\[0\]",
        ),
        ({"start__position": box([4.8, 1], [5.2, 3])}, r"more than 0.1 m from .* needs 0.13 m"),
        (
            {"limits__velocity": 0.3, "risk__plan": 1e-4},
            "risk.plan is 0.0001, but the safest start",
        ),
        (
            {"goal__center": [1, 0.1, 0, 0], "estimator": {"std": {"position": 0.05}}},
            r"0.1 m from limits.position \(y, min\), but the noise and estimator.std need",
        ),
        (
            {"goal__center": [4.8, 1, 0, 0], "estimator": {"std": {"position": 0.05}}},
            r"only 0.1 m from obstacles\[0\].* estimator.std needs .* nearest place",
        ),
        ({"risk__distribution": "any", "risk__plan": 1e-4}, "a plan's last step alone"),
    ],
)
def test_the_key_at_fault_is_named(changes, message):
    with pytest.raises(ScenarioError, match=message):
        check_scenario(scenario("room_v1", **changes))


def test_a_covariance_that_outgrows_a_limit_before_any_input_acts():
    slow = scenario("warehouse", limits__velocity=0.38, model__discretization="euler")
    with pytest.raises(ScenarioError, match=r"at step 1, before any .* limits.velocity"):
        check_scenario(slow)


@pytest.mark.parametrize(
    "changes",
    [
        {"limits__velocity": 0.3},
        {"start__position": box([4.6, 1], [5.2, 3])},
        {"start__position": box([-50, -50], [1, 1])},
        {"start__velocity": 0, "start__position": box([3, 2], [3, 2]), "start__std": 0},
        {"risk__plan": 1e-9},
    ],
)
def test_a_region_with_some_safe_starts_passes(changes):
    assert check_scenario(scenario("room_v1", **changes)) is None


def workshop(**changes):
    return parse_scenario(
        document("workshop", map__file=str(CONFIG / "maps" / "workshop.yaml"), **changes)
    )


def test_a_goal_in_a_maps_wall_comes_with_a_place_that_does():
    with pytest.raises(
        ScenarioError, match=r"goal.center is inside the map.*nearest place"
    ) as error:
        check_scenario(workshop(goal__center__position=[0.1, 2.4, 1.2]))
    place = yaml.safe_load(str(error.value).partition("would do is")[2])
    assert place == pytest.approx([0.1, 2.4, 1.2], abs=1)
    check_scenario(workshop(goal__center__position=place))


def test_unknown_space_holds_neither_a_goal_nor_a_start():
    wide = {"limits__position": box([-20, -20, 0.3], [20, 20, 2.8])}
    with pytest.raises(ScenarioError, match=r"goal.center is inside the map's unknown space"):
        check_scenario(workshop(goal__center__position=[-3, 2.4, 1.2], **wide))
    with pytest.raises(ScenarioError, match=r"start region is inside .* unknown space"):
        check_scenario(workshop(start__position=box([-9, -9, 1], [-5, -5, 2]), **wide))


def test_a_goal_just_above_the_floor_passes_and_one_in_a_slot_does_not():
    low = {"goal__center__position": [2.5, 2.5, 0.3], "goal__radii__position": [0.25, 0.25, 0.05]}
    check_scenario(scenario("warehouse", **low))
    lid = {"type": "box", "min": [1, 1, 0.59], "max": [4, 4, 1]}
    with pytest.raises(ScenarioError, match=r"goal.center can hold no plan"):
        check_scenario(scenario("warehouse", obstacles=[lid], **low))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"limits__velocity": 0.2}, "limits.velocity"),
        (
            {
                "start__position": box([9.2, 1], [9.4, 2]),
                "start__velocity": box([2.6, 0], [2.7, 0]),
            },
            "start.velocity",
        ),
    ],
)
def test_brt_build_exits_with_2_and_tries_no_edge(brt, tmp_path, changes, message):
    (tmp_path / "s.yaml").write_text(yaml.safe_dump(document("room_v1", **changes)))
    code, _, errors = brt("build", "s.yaml", "-o", "t.npz", "--jobs", 1)
    assert (code, message in errors, "edges tried" in errors) == (2, True, False), errors
    assert not (tmp_path / "t.npz").exists()


def test_a_coverage_of_none_of_none_is_an_error():
    """Only a sliver of this region is safe, and no sample meets it."""
    sliver = scenario("room_v1", start__position=box([1, -1e6], [2, 1]))
    with pytest.raises(ScenarioError, match="nothing to cover"):
        build_tree(sliver, iterations=0, coverage=0.5)


def test_a_tree_of_such_a_scenario_still_loads(room_tree, tmp_path):
    wide = scenario("room_v1", start__std={"position": 0.05, "velocity": 2})
    replace(room_tree, scenario=replace(wide, goal=room_tree.scenario.goal)).save(
        tmp_path / "t.npz"
    )
    with pytest.raises(ScenarioError, match="no start can be safe"):
        check_scenario(load_tree(tmp_path / "t.npz").scenario)
