"""What programs are written against. A release may add to these lists, and never take away."""

import dataclasses
import inspect
import subprocess
import sys
from xml.etree import ElementTree

import pytest

import brt_planner
from brt_planner import paper
from brt_planner.cli.arguments import parser
from brt_planner.control import tracker as tracking
from support import ROOT

COMMON = "steps published solver"
CALLS = {
    "Belief": "mean covariance",
    "BeliefSet": "means covariance",
    "Ellipsoid": "center factor",
    "Navigator": "tree name team_size latency vehicle_lag heading settings",
    "Navigator.observe": "self stamp state yaw",
    "Navigator.sense": "self name stamp points position rotation",
    "Navigator.navigate": "self waypoints now",
    "Navigator.track": "self movers now",
    "Mover": "id stamp center half_size velocity",
    "Navigator.fly": "self mission now",
    "Navigator.pause": "self",
    "Navigator.resume": "self",
    "Navigator.limit_speed": "self speed_limit",
    "Navigator.add_zone": "self name shape",
    "Navigator.remove_zone": "self name",
    "Navigator.outgoing": "self",
    "Navigator.receive": "self message now",
    "Navigator.cancel": "self",
    "Navigator.command": "self now",
    "Plan": "dt feedback feedforward mean covariance nodes risk_bound separators "
    "uncertified_steps goal",
    "Plan.control": "self step state",
    "Planner": "tree deadline procedure neighbours solver",
    "Planner.plan": "self belief goal recover obstacles previous",
    "Planner.stop": "self belief recover obstacles",
    "Planner.check": "self plan step obstacles",
    "Planner.warm_up": "self",
    "Tracker": "scenario max_estimate_age max_plan_age tube_sigmas heading max_yaw_rate "
    "vehicle_lag",
    "Tracker.observe": "self stamp state yaw",
    "Tracker.follow": "self plan start now",
    "Tracker.command": "self now",
    "Tracker.stop": "self now outcome message",
    "Tracker.release": "self outcome message",
    "Tree": "scenario nodes method seed iterations solver bilevel coverage roadmap",
    "Tree.save": "self path",
    "build_tree": "scenario method seed iterations solver executor bilevel coverage "
    "resume progress",
    "certify_plan": "scenario belief plan",
    "load_scenario": "path",
    "load_tree": "path",
    "parse_scenario": "document",
    "simulate": "scenario plan runs seed",
    "paper.Edge": "start feedback feedforward mean_feedback separators",
    "paper.optsteer": f"scenario belief target Q R {COMMON}",
    "paper.edgesteer": f"scenario start target Q R {COMMON}",
    "paper.maxellipsoid": f"scenario belief target mean_feedback {COMMON}",
    "paper.maxcovarell": "scenario edge target published solver",
    "paper.maxcovar": f"scenario mean target {COMMON}",
    "paper.shown_feasible": f"scenario start target {COMMON}",
    "paper.shown_in_brs": "scenario belief target hops published solver",
    "paper.shown_in_tree_brs": "tree belief hops published solver",
}
OTHER_NAMES = (
    "BrtError BuildInterrupted CertificateError ErrorCode InputError Outcome PlanningError "
    "MissionError Scenario ScenarioError TrackingError TreeFileError"
)
QUERY = (
    "--mean --position --covariance --std --goal --recover "
    "--procedure --neighbours --deadline --solver"
)
FLAGS = {
    "example": "name -o --output",
    "init": "map --no-map --sensor --goal -o --output --heights --autopilot --robot-radius "
    "--unknown --resolution --terrain --clear-specks",
    "build": "scenario -o --output --method --seed --iterations --coverage --jobs "
    "--bilevel --resume --solver",
    "plan": f"tree --queries -o --output {QUERY}",
    "simulate": f"tree {QUERY} --runs --seed --json",
    "plot": f"tree -o --output {QUERY} --runs --seed",
    "info": "tree --json",
    "verify": "tree",
    "report": "bag -o --output --tree --odometry --namespace",
    "check": "tree mission --position -o --output",
    "fly": "mission --position --rehearse --namespace --wait",
    "identify": "scenario bag --odometry --input -o --output --twist-frame --skip-gaps "
    "--stated-error",
}
PLAN_CODES = (
    "NONE NOT_ACTIVE NO_BELIEF STALE_BELIEF INVALID_BELIEF FRAME_MISMATCH UNKNOWN_GOAL "
    "START_UNSAFE COVARIANCE_TOO_LARGE NO_PLAN TIMEOUT INTERNAL "
    "GOAL_UNSAFE INVALID_GOAL INVALID_OBSTACLES INVALID_PLAN"
)
FLIGHT_CODES = (
    "NONE NOT_ACTIVE INVALID_PLAN OUTDATED_PLAN FRAME_MISMATCH STALE_ESTIMATE LEFT_TUBE "
    "CANCELED REPLACED INTERNAL INCONSISTENT_ESTIMATE CONTROL_LOST BLOCKED TIMING_FAULT"
)


def constants(names):
    return ", ".join(f"uint16 {name}={value}" for value, name in enumerate(names.split()))


INTERFACES = {
    "msg/Belief.msg": "std_msgs/Header header, float64[] mean, float64[] covariance",
    "msg/Plan.msg": "std_msgs/Header header, string goal, float64 dt, uint32 state_dim, "
    "uint32 input_dim, uint32 steps, float64[] feedback, float64[] feedforward, float64[] mean, "
    "float64[] covariance, uint32[] nodes, float64 risk_bound",
    "srv/ComputePlan.srv": f"Belief belief, string goal, ---, {constants(PLAN_CODES)}, "
    "uint16 error_code, string error_msg, float64 planning_time, Plan plan",
    "action/FollowPlan.action": f"Plan plan, ---, {constants(FLIGHT_CODES)}, uint16 error_code, "
    "string error_msg, ---, uint32 step, uint32 steps, float64 progress, float64 position_error, "
    "float64 deviation",
}


def test_python_names_and_arguments():
    for path, arguments in CALLS.items():
        value = brt_planner
        for name in path.split("."):
            value = getattr(value, name)
        assert list(inspect.signature(value).parameters) == arguments.split(), path
    assert set(brt_planner.__all__) == {path for path in CALLS if "." not in path} | set(
        OTHER_NAMES.split()
    )
    assert {f"paper.{name}" for name in paper.__all__} == {
        path for path in CALLS if "paper" in path
    }
    assert all(inspect.isclass(getattr(brt_planner, name)) for name in OTHER_NAMES.split())
    fields = [field.name for field in dataclasses.fields(tracking.Command)]
    released = ["input", "position", "velocity", "acceleration", "yaw", "yaw_rate"]
    assert fields == [*released, "expected"]
    for kind, names in (brt_planner.ErrorCode, PLAN_CODES), (brt_planner.Outcome, FLIGHT_CODES):
        assert [(code.value, code.name) for code in kind] == list(enumerate(names.split()))


def test_flags():
    commands = parser()._subparsers._group_actions[0].choices
    found = {
        name: " ".join(
            flag
            for action in command._actions[1:]
            for flag in action.option_strings or [action.dest]
        )
        for name, command in commands.items()
    }
    assert found == FLAGS


@pytest.mark.parametrize("file", INTERFACES)
def test_message_fields(file):
    lines = (ROOT / file).read_text().splitlines()
    assert ", ".join(line for line in lines if line and line[0] != "#") == INTERFACES[file]


def test_the_version_is_the_manifests():
    assert brt_planner.__version__ == ElementTree.parse(ROOT / "package.xml").findtext("version")


def test_loading_and_planning_import_neither_cvxpy_nor_matplotlib_nor_ros(room_path):
    program = (
        "import sys; from brt_planner import *; tree = load_tree(sys.argv[1]);"
        "Planner(tree).plan(Belief([9, 1, 0, 0], tree.scenario.start.covariance));"
        "print({'cvxpy', 'matplotlib', 'rclpy'} & set(sys.modules))"
    )
    assert (
        subprocess.check_output([sys.executable, "-c", program, room_path], text=True) == "set()\n"
    )
