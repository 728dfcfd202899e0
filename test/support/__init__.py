"""Small scenarios, and helpers that several test files share."""

import copy
from pathlib import Path

import numpy as np
import yaml

from brt_planner import Belief, Plan, parse_scenario

ROOT = Path(__file__).resolve().parents[2]
CONFIG = ROOT / "config"
FIXTURES = ROOT / "test" / "fixtures"


def document(name, /, **changes):
    """A shipped scenario's values. A change's name is a path with __ for dots; None removes."""
    folder = FIXTURES if name == "room_v1" else CONFIG
    values = yaml.safe_load((folder / f"{name}.yaml").read_text())
    if "map" in values:
        values["map"]["file"] = str(folder / values["map"]["file"])
    for path, value in changes.items():
        *parents, key = path.split("__")
        owner = values
        for parent in parents:
            owner = owner.setdefault(parent, {})
        if value is None:
            del owner[key]
        else:
            owner[key] = copy.deepcopy(value)
    return values


def scenario(name, /, **changes):
    return parse_scenario(document(name, **changes))


def line(**changes):
    """One axis of the paper's quadrotor, on which its programs take milliseconds."""
    single = {"model__axes": 1, "goal__center": 0, "start__position": 30}
    return scenario("planar_benchmark", **single | changes)


def at_rest(scenario, position, width=1.0):
    return Belief(scenario.start.calm(np.array(position, float)), width * scenario.start.covariance)


def member(rng, beliefs, radius=1.0):
    """A belief of a set: its mean at that radius, its covariance a random one below the bound."""
    n = len(beliefs.covariance)
    z = rng.normal(size=n)
    root = np.linalg.cholesky(beliefs.covariance) @ np.linalg.qr(rng.normal(size=(n, n)))[0]
    mean = beliefs.means.center + beliefs.means.factor @ (radius * z / np.linalg.norm(z))
    return Belief(mean, (root * rng.uniform(0, 1, n)) @ root.T)


def rolled_out(scenario, belief, edges):
    """The plan that a list of edges gives a belief, by the plain recursions."""
    A, B, D = scenario.dynamics.A, scenario.dynamics.B, scenario.dynamics.D
    means, covariances, gains, inputs = [belief.mean], [belief.covariance], [], []
    for edge in edges:
        z = np.linalg.pinv(edge.start.means.factor) @ (means[-1] - edge.start.means.center)
        for K, v, F in zip(edge.feedback, edge.feedforward, edge.mean_feedback, strict=True):
            gains.append(K)
            inputs.append(v + F @ z)
            means.append(A @ means[-1] + B @ inputs[-1])
            covariances.append((A + B @ K) @ covariances[-1] @ (A + B @ K).T + D @ D.T)
    law = np.reshape(gains, (-1, *B.T.shape)), np.reshape(inputs, (-1, B.shape[1]))
    return Plan(scenario.dynamics.dt, *law, np.array(means), np.array(covariances), ())


def edges_to_goal(tree, index):
    while index:
        yield tree.nodes[index].edge
        index = tree.nodes[index].parent
