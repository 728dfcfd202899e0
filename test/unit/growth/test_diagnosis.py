import pytest

from brt_planner import ScenarioError, build_tree, load_scenario
from brt_planner.growth.diagnosis import check_scenario
from support import CONFIG, document, scenario

ONE_INPUT_DEAD = [[0, 0], [0, 0], [0.1, 0], [0, 0]]
COASTING = [[1, 0, 0.1, 0], [0, 1, 0, 0.1], [0, 0, 1, 0], [0, 0, 0, 1]]


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        ("warehouse", {"goal__center__position": [10, 4.5, 1]}, r"inside obstacles\[0\] \(box\)"),
        (
            "warehouse",
            {"goal__center__position": [2, 2, 7]},
            r"outside limits.position \(z, max\) by 1 m",
        ),
        ("warehouse", {"goal__center__position": [2, 2, 0.26]}, "0.01 m from limits.position"),
        (
            "warehouse",
            {"goal__std__position": 0.001},
            "0.001 m, but the noise alone leaves 0.0098 m",
        ),
        ("warehouse", {"horizon": 2}, "need 3 steps"),
        ("warehouse", {"start__position": {"min": 40, "max": 50}}, "whole start region is outside"),
        (
            "planar_benchmark",
            {"limits__input": 1},
            "limits.input allows 1, but feedback alone needs",
        ),
        ("planar_benchmark", {"limits__input": 0}, "leave no input"),
        (
            "room_v1",
            {"model__type": "linear", "model__A": COASTING, "model__B": ONE_INPUT_DEAD},
            "uncontrollable.* y ",
        ),
        (
            "room_v1",
            {"model__type": "linear", "model__A": COASTING, "model__B": [[0, 0]] * 4},
            "uncontrollable",
        ),
    ],
)
def test_an_impossible_scenario_is_explained_before_any_solve(name, changes, message):
    with pytest.raises(ScenarioError, match=message):
        check_scenario(scenario(name, **changes))


def test_what_only_the_gain_design_finds_impossible_is_explained_too():
    with pytest.raises(ScenarioError, match="no feedback that reaches the goal's covariance"):
        build_tree(scenario("planar_benchmark", goal__covariance=0.035, limits__input=60))


@pytest.mark.parametrize("path", sorted(CONFIG.glob("*.yaml")), ids=lambda path: path.stem)
def test_shipped_scenarios_pass(path):
    shipped = load_scenario(path)
    check_scenario(shipped)
    assert shipped.document == document(path.stem)


@pytest.mark.parametrize("name", ["warehouse", "planar_benchmark", "room_v1"])
@pytest.mark.parametrize("dt", [1e-6, 1e-3])
def test_a_step_that_is_far_too_short_is_named(name, dt):
    with pytest.raises(ScenarioError, match=r"model\.dt"):
        build_tree(scenario(name, model__dt=dt))


def test_a_solver_that_fails_is_not_taken_for_an_impossible_scenario(monkeypatch):
    monkeypatch.setattr("clarabel.DefaultSolver", lambda *_: 1 / 0)
    with pytest.raises(ScenarioError, match=r"clarabel failed .* does not show"):
        build_tree(scenario("room_v1"))
