"""Goals chosen at run time, recoveries, replanning, stops and new obstacles."""

import ast
from dataclasses import replace

import numpy as np
import pytest

from brt_planner import Belief, ErrorCode, Planner, PlanningError, Tree, build_tree, load_tree
from brt_planner.tree.node import Node
from brt_planner.world.cells import Cells
from brt_planner.world.grid import OCCUPIED, Grid, Lattice
from support import FIXTURES, at_rest, scenario
from support.queries import draw_beliefs
from support.recheck import faults


def bare(problem, **options):
    """A planner with no edge at all."""
    return Planner(
        Tree(problem, (Node.root(problem),), "maxellipsoid", 0, 0), deadline=30, **options
    )


def sound(planner, belief, **keywords):
    plan = planner.plan(belief, **keywords)
    judged = {key: keywords[key] for key in ("goal", "obstacles") if key in keywords}
    assert faults(planner.tree.scenario, belief, plan, **judged) == []
    assert keywords.get("recover") or not plan.uncertified_steps
    return plan


def refusal(code, message, call, *arguments, **keywords):
    with pytest.raises(PlanningError, match=message) as raised:
        call(*arguments, **keywords)
    assert raised.value.code == ErrorCode[code]
    return str(raised.value)


def moving(planner, *state):
    covariance = planner.tree.scenario.start.covariance
    return Belief(np.pad(np.array(state, float), (0, len(covariance) - len(state))), covariance)


@pytest.fixture(scope="module")
def hall(warehouse_tree):
    return Planner(warehouse_tree, deadline=30)


@pytest.fixture(scope="module")
def room(room_tree):
    return Planner(room_tree, deadline=30)


@pytest.fixture(scope="module")
def workshop():
    return Planner(load_tree(FIXTURES / "workshop_v2.npz"), deadline=30)


@pytest.mark.parametrize("name", ["room_v1", "warehouse_exact", "offices", "forest", "workshop"])
def test_any_goal_is_reached_and_ended_at(name, workshop):
    planner = workshop if name == "workshop" else bare(scenario(name))
    problem = planner.tree.scenario
    beliefs = draw_beliefs(problem, 30, 0, clearance=1.8 if name == "forest" else 0.6)
    for belief, other in zip(beliefs[:15], beliefs[15:], strict=True):
        goal = other.mean[: problem.dynamics.axes]
        plan = sound(planner, belief, goal=goal.tolist())
        assert (plan.nodes, plan.goal.tolist()) == ((), goal.tolist())
        assert np.linalg.norm(plan.mean[-1, : len(goal)] - goal) < 0.1


def test_plans_through_the_tree_end_near_the_goals_centre(hall):
    plans = [hall.plan(belief) for belief in draw_beliefs(hall.tree.scenario, 30, 0)]
    assert np.median([np.linalg.norm(plan.mean[-1, :3] - [2.5, 2.5, 1.5]) for plan in plans]) < 0.05


@pytest.mark.parametrize("goal", [[1, 2, 3], [1, np.nan], "here", [1e300, 0], [[1, 2]]])
def test_a_malformed_goal_has_its_own_code(room, goal):
    refusal("INVALID_GOAL", "goal", room.plan, moving(room, 9, 1), goal=goal)


@pytest.mark.parametrize(
    ("goal", "cause"),
    [
        ([5.01, 2], r"inside obstacles\[0\]"),
        ([4.95, 2], r"inside obstacles\[0\] \(box\), grown"),
        ([7.5, 3], r"inside obstacles\[1\]"),
        ([40, 3], r"outside limits.position \(x, max\)"),
    ],
)
def test_an_unusable_goal_is_refused_with_a_place_that_does(room, goal, cause):
    message = refusal("GOAL_UNSAFE", cause, room.plan, moving(room, 9, 1), goal=goal)
    instead = ast.literal_eval(message.rpartition(" is ")[2])
    sound(room, moving(room, 9, 1), goal=instead)
    assert np.linalg.norm(np.minimum(goal, 10) - instead) < 0.8


@pytest.mark.parametrize("goal", [[22, 8, 0.1], [10, 4.1, 2], [21.2, 5.1, 2], [31, 8, 7]])
def test_no_goal_is_taken_that_is_nearer_than_the_place_that_is_offered(hall, goal):
    belief = moving(hall, 23, 7, 2)
    message = refusal("GOAL_UNSAFE", "would do", hall.plan, belief, goal=goal)
    instead = np.array(ast.literal_eval(message.rpartition(" is ")[2]))
    sound(hall, belief, goal=instead)
    nearer = 0.93 * np.linalg.norm(instead - goal) - 0.02
    for direction in (*np.eye(3), *-np.eye(3), instead - goal):
        closer = goal + nearer * direction / np.linalg.norm(direction)
        refusal("GOAL_UNSAFE", "would do", hall.plan, belief, goal=closer)


def test_the_place_that_is_offered_would_do_where_a_hover_is_wider_than_a_start():
    post = [{"type": "cylinder", "center": [10, 10], "radius": 0.5}]
    field = bare(scenario("px4_sih", obstacles=post))
    belief = moving(field, 0, 0, 4)
    message = refusal("GOAL_UNSAFE", "would do", field.plan, belief, goal=[10, 5.45, 5])
    sound(field, belief, goal=ast.literal_eval(message.rpartition(" is ")[2]))


def test_a_goal_in_unknown_or_sealed_space_is_refused(workshop):
    refusal(
        "GOAL_UNSAFE", "outside limits", workshop.plan, moving(workshop, 2, 2, 1), goal=[-3, 2, 1]
    )
    shut = bare(scenario("room_v1", obstacles=[{"type": "box", "min": [5, 0], "max": [5.02, 6]}]))
    refusal("GOAL_UNSAFE", "sealed off", shut.plan, moving(shut, 9, 1), goal=[3, 3])
    refusal("NO_PLAN", "sealed off", shut.plan, moving(shut, 9, 1))
    sound(shut, moving(shut, 9, 1), goal=[6, 5])


def test_refined_plans_are_never_longer_and_mostly_shorter(hall, warehouse_tree):
    refined, gains = Planner(warehouse_tree, procedure="refined", deadline=30), []
    for belief in draw_beliefs(warehouse_tree.scenario, 10, 1):
        gains.append(hall.plan(belief).duration - sound(refined, belief).duration)
    assert min(gains) >= 0
    assert np.mean(gains) > 1


@pytest.mark.parametrize("goal", [None, [27, 17, 4.5]])
def test_asking_again_in_flight_loses_no_second(hall, goal):
    lost = []
    for belief in draw_beliefs(hall.tree.scenario, 3, 2):
        first = hall.plan(belief, goal=goal)
        for step in range(3, first.steps, 3):
            again = sound(hall, moving(hall, *first.mean[step]), goal=goal, recover=True)
            lost.append(again.steps - (first.steps - step))
    assert len(lost) > 30
    assert max(lost) < 10


def test_the_rest_of_an_earlier_plan_is_a_candidate_if_it_still_holds(hall, warehouse_tree):
    belief = moving(hall, 27, 3, 2)
    quick = Planner(warehouse_tree, procedure="refined", deadline=30).plan(belief)
    now = Belief(quick.mean[2] + 0.002, quick.covariance[2])
    assert sound(hall, now, previous=quick).steps == quick.steps - 2 < hall.plan(now).steps
    sphere = {"type": "sphere", "center": quick.mean[45, :3].tolist(), "radius": 0.4}
    sound(hall, now, previous=quick, obstacles=[sphere])
    sound(hall, now, previous=quick, goal=[22, 12, 3])
    sound(hall, now, previous=replace(quick, feedforward=quick.feedforward + 1))


@pytest.mark.parametrize(
    "state",
    [
        (10, 3.55, 2),
        (10, 3.8, 2),
        (10, 1.8, 0),
        (10, 1.8, 5.95),
        (21, 5.7, 2),
        (14, 1.8, 2, -4.05),
        (14, 1.8, 2, 0, 0, 2.1),
        (14, 1.8, 2, 0, 0, 0, -5.2),
    ],
)
def test_a_start_just_past_a_face_recovers_without_going_deeper(hall, state):
    belief, problem = moving(hall, *state), hall.tree.scenario
    refusal("START_UNSAFE", "recover would allow it", hall.plan, belief)
    plan = sound(hall, belief, recover=True)
    assert 0 < plan.uncertified_steps <= 20
    early = plan.mean[: plan.uncertified_steps + 1, :3]
    room = np.minimum(
        problem.world.clearance(early), np.minimum(early[:, 2] - 0.25, 6 - early[:, 2])
    )
    assert room.min() >= min(room[0], 0.25) - 0.005


def test_recover_changes_nothing_for_a_safe_start_and_never_passes_a_wall(hall, workshop):
    belief = moving(hall, 22, 8, 2)
    assert sound(hall, belief, recover=True, goal=[3, 10, 2]).uncertified_steps == 0
    for planner, state in (
        (workshop, (-2, 3, 1)),
        (workshop, (-0.3, 3, 1)),
        (hall, (10, 4.5, 2)),
        (hall, (17.9, 4, 2, -3.5)),
    ):
        refusal("START_UNSAFE", "too far gone", planner.plan, moving(planner, *state), recover=True)


def test_a_goal_just_above_the_floor_is_landed_on():
    changes = {"goal__center": {"position": [1.5, 1.5, 0.25]}}
    changes["goal__radii"] = {"position": [0.25, 0.25, 0.05], "velocity": 0.2, "acceleration": 0.5}
    planner = bare(scenario("starter", **changes))
    for belief in draw_beliefs(planner.tree.scenario, 10, 0):
        assert sound(planner, belief).mean[-1, 2] <= 0.3


def test_with_an_estimator_a_plan_is_tightened_to_its_budget():
    loose = scenario("warehouse_exact", estimator={"std": {"position": 0.07, "velocity": 0.04}})
    tight = replace(loose, risk_budget=1e-3)
    planners, beliefs = (bare(loose), bare(tight)), draw_beliefs(loose, 10, 0, clearance=1.2)
    before, after = ([sound(p, b).risk_bound for b in beliefs] for p in planners)
    assert max(after) <= 1e-3 < np.median(before)


def test_a_stop_is_certified_and_keeps_off_the_wall_ahead(hall):
    for state in (22, 8, 2, 3, 1, -1), (19.8, 4, 2, -3), (22, 8, 2):
        plan = hall.stop(belief := moving(hall, *state))
        assert faults(hall.tree.scenario, belief, plan, goal=plan.goal) == []
        assert (np.abs(plan.mean[-1, 3:]).max() < 1e-6, plan.duration <= 3) == (True, True)
    refusal("START_UNSAFE", r"brake before obstacles\[4\]", hall.stop, moving(hall, 18, 4, 2, -3.5))


def test_a_new_obstacle_is_flown_round_and_far_edges_stay_in_use(hall):
    belief = moving(hall, 27, 3, 2)
    first = hall.plan(belief)
    far = [{"type": "box", "min": [1, 18, 0], "max": [2, 19, 1]}]
    assert sound(hall, belief, obstacles=far).nodes == first.nodes
    gaps = np.linalg.norm(first.mean[:, None, :3] - first.mean[[0, -1], :3], axis=2).min(axis=1)
    # Nearer to either end, the sphere would leave no safe start or goal.
    away = np.flatnonzero(gaps > 2.0).tolist()
    for step in away[0], first.steps // 2, away[-1]:
        sphere = [{"type": "sphere", "center": first.mean[step, :3].tolist(), "radius": 0.6}]
        found = hall.check(first, obstacles=sphere)
        assert (found.certified, "the query's obstacles[0]" in found.reason) == (False, True)
        assert step - 15 <= found.failing_step < step
        assert hall.check(first, step + 12, obstacles=sphere).certified
        sound(hall, belief, obstacles=sphere)
    assert hall.check(replace(first, separators=None)).certified
    door = [{"type": "box", "min": [17, 8, 0], "max": [17.2, 12, 6]}]
    refusal("NO_PLAN", "new obstacles block", hall.plan, belief, obstacles=door)
    refusal(
        "INVALID_OBSTACLES",
        "radius",
        hall.plan,
        belief,
        obstacles=[{"type": "sphere", "center": [1, 1, 1]}],
    )
    refusal("INVALID_PLAN", "means", hall.check, replace(first, mean=first.mean * 1.01))


def test_the_one_narrow_gap_in_a_sensed_wall_is_found(room_tree):
    planner, rows = Planner(room_tree, deadline=30), [y for y in range(60) if not 44 <= y < 50]
    wall = Cells(Lattice(np.zeros(2), 0.1), np.array([[35, y] for y in rows]), 0.1, "the wall")
    planner.sense([wall])
    boxes = [{"type": "box", "min": [3.5, a], "max": [3.6, b]} for a, b in ((0, 4.4), (5, 6))]
    plan = planner.plan(belief := moving(planner, 9, 1))
    assert faults(room_tree.scenario, belief, plan, obstacles=boxes) == []
    planner.sense([])
    assert faults(room_tree.scenario, belief, planner.plan(belief), obstacles=boxes) != []


def test_on_a_map_the_start_region_is_what_joins_the_goal():
    states = np.zeros((100, 60), np.uint8)
    states[70] = states[35, :45] = OCCUPIED
    problem = scenario("room_v1", obstacles=None)
    grid = Grid(Lattice(np.zeros(2), 0.1), states, True)
    problem = replace(problem, map=grid, start=replace(problem.start, anywhere=True))
    tree = build_tree(problem, coverage=0.99)
    coverage = tree.coverage
    assert (coverage.share >= 0.99, coverage.gaps) == (True, ())
    assert coverage.sealed / (coverage.sealed + coverage.samples) == pytest.approx(0.25, abs=0.05)
    assert len(sound(Planner(tree), at_rest(problem, [6, 1])).nodes) > 1


def test_a_door_too_narrow_for_the_start_covariance_is_flown_once_that_has_shrunk():
    walls = [{"type": "box", "min": [5, a], "max": [5.1, b]} for a, b in ((0, 2.7), (3.3, 6))]
    problem = scenario("room_v1", obstacles=walls, start__std={"position": 0.25, "velocity": 0.1})
    assert problem.start_clearance > 0.6
    sound(bare(problem), at_rest(problem, [8.5, 1.5]))


@pytest.mark.parametrize("width", [0.3, 0.55])
def test_a_door_that_narrows_ahead_is_not_flown_through_on_a_waiver(hall, width):
    """Narrower than the vehicle, and wider than that but within the margins."""
    plan = hall.plan(moving(hall, 23, 8, 2))
    y = np.interp(-17.1, -plan.mean[:, 0], plan.mean[:, 1])
    sides = (8, y - width / 2), (y + width / 2, 12)
    jambs = [{"type": "box", "min": [17, low, 0], "max": [17.2, high, 6]} for low, high in sides]
    steps = np.flatnonzero(plan.mean[:, 0] > 19.5)[::-5][:2]
    assert len(steps) == 2
    for step in steps:
        belief = Belief(plan.mean[step], plan.covariance[step])
        with pytest.raises(PlanningError):
            hall.plan(belief, previous=plan, recover=True, obstacles=jambs)


def test_a_new_obstacle_on_waived_steps_fails_the_check(hall):
    plan = sound(hall, moving(hall, 22, 8, 0.1), recover=True)
    assert hall.check(plan).certified
    for step in range(2, plan.uncertified_steps):
        above = plan.mean[step, :3] + [0, 0, 0.29]
        ball = {"type": "sphere", "center": above.tolist(), "radius": 0.05}
        assert not hall.check(plan, obstacles=[ball]).certified
    assert plan.uncertified_steps > 3


@pytest.mark.parametrize(
    "zone",
    [
        {"type": "box", "min": [21, 7, 0], "max": [23.5, 12, 6]},
        {"type": "cylinder", "center": [22.4, 8.3], "radius": 1.5},
    ],
)
def test_a_zone_that_appears_round_the_vehicle_is_left_by_the_near_side(hall, zone):
    belief, keywords = moving(hall, 22, 8, 2), {"recover": True, "obstacles": [zone]}
    stop = hall.stop(belief, **keywords)
    assert faults(hall.tree.scenario, belief, stop, goal=stop.goal, obstacles=[zone]) == []
    out = stop.mean[stop.uncertified_steps, :3]
    assert 1.25 < np.linalg.norm(out - belief.mean[:3]) < 2
    assert sound(hall, belief, goal=[27, 10, 2], **keywords).uncertified_steps > 5


@pytest.mark.parametrize(
    ("state", "goal", "waived"),
    [
        pytest.param((24.7, 8.3, 5, 1, 2.6, 0.4), [4.6, 11.8, 4.3], 0, id="slower"),
        pytest.param((23.9, 4.6, 0.5, 0.6, 3.2, 0), [26.4, 10.2, 2.2], 10, id="waived"),
        pytest.param((13.2, 15.5, 3.1, 0.9, -3.2, -1.2), [2.2, 18.3, 1.1], 20, id="for longer"),
    ],
)
def test_a_start_too_fast_for_its_route_slows_without_stopping(hall, state, goal, waived):
    plan = sound(hall, moving(hall, *state), goal=goal, recover=True)
    assert np.abs(plan.mean[1:-5, 3:]).max(axis=1).min() > 1e-6
    assert waived - 10 < plan.uncertified_steps <= waived


@pytest.mark.parametrize(
    ("state", "goal"),
    [
        ((28.3, 2.5, 5.2, 2.6, -1.4, 1.2), [24.7, 11.7, 3]),
        ((12.7, 17.6, 0.7, 0.3, 3.3, -0.9), [27, 9, 2.6]),
    ],
)
def test_a_start_that_cannot_turn_into_its_route_stops_first(hall, state, goal):
    sound(hall, moving(hall, *state), goal=goal, recover=True)
