import json
import re
import tracemalloc

import numpy as np
import pytest
import yaml

from brt_planner import ScenarioError, load_scenario
from support import CONFIG, FIXTURES, document, scenario

TEXT = (CONFIG / "warehouse.yaml").read_text()


def quoted(text):
    return re.sub(r"(?<=[ \[])(-?\d+\.?\d*)(?=[,\]}\n])", r'"\1"', text)


VARIANTS = {
    "byte-order mark": TEXT.encode("utf-8-sig"),
    **{name: TEXT.encode(name) for name in ("utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "CRLF": TEXT.replace("\n", "\r\n").encode(),
    "CR": TEXT.replace("\n", "\r").encode(),
    "blank lines": ("\n\n" + TEXT.replace("\n", "  \n\n")).encode(),
    "code page in a comment": ("# m/s\xb2\n" + TEXT).encode("cp1252"),
    "no-break spaces": TEXT.replace("  ", "\xa0\xa0").encode(),
    "exponents": TEXT.replace("0.001", "1e-3").replace("input: 20", "input: 2E1").encode(),
    "quoted numbers": quoted(TEXT).encode(),
    "floats for integers": TEXT.replace("horizon: 20", "horizon: 20.0").encode(),
    "leading zero": TEXT.replace("horizon: 20", "horizon: 020").encode(),
    "letter case": TEXT.replace("box", "Box")
    .replace("limits", "LIMITS")
    .replace("triple_i", "Triple I")
    .encode(),
    "document markers": f"---\n{TEXT}...\n---\n".encode(),
    "merge keys": TEXT.replace(
        "{type: cylinder, center: [21, 5]", "&p {type: cylinder, center: [21, 5]"
    )
    .replace("{type: cylinder, center: [26, 5], radius: 0.4}", "{<<: *p, center: [26, 5]}")
    .encode(),
    "JSON with tabs": json.dumps(yaml.safe_load(TEXT), indent="\t", sort_keys=True).encode(),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_file_means_the_same_however_it_was_saved(variant, tmp_path):
    assert VARIANTS[variant] != TEXT.encode()
    (tmp_path / "a.yaml").write_bytes(VARIANTS[variant])
    assert load_scenario(tmp_path / "a.yaml").document == yaml.safe_load(TEXT)


def test_paths_may_have_spaces_a_tilde_or_a_package(tmp_path, monkeypatch):
    (tmp_path / "my maps").mkdir()
    (tmp_path / "my maps/a b.yaml").write_text(TEXT)
    index = tmp_path / "share/ament_index/resource_index/packages"
    index.mkdir(parents=True)
    (index / "maps").touch()
    (tmp_path / "share/maps").symlink_to(tmp_path / "my maps")
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path))
    for path in (
        "~/my maps/a b.yaml",
        "package://maps/a b.yaml",
        "package://brt_planner/config/warehouse.yaml",
    ):
        assert load_scenario(path).name == "warehouse"
    with pytest.raises(ScenarioError, match="no package 'absent'"):
        load_scenario("package://absent/a.yaml")


MISTAKES = [
    ("obstacles:", "obstacle:", "unknown key 'obstacle'; did you mean 'obstacles'"),
    (
        "  velocity: [4",
        "  velocty: [4",
        "limits has the unknown key 'velocty'; did you mean 'velocity'",
    ),
    (
        "robot_radius: 0.25",
        "robot_radius: 0.25\nlimits: {}",
        "line 26: the key 'limits' appears twice",
    ),
    ("robot_radius: 0.25", "robot_radius: 0.25\nLimits: {}", "'limits' twice"),
    ("  input: 20", "  input: 20\n  robot_radius: 1", "belongs at the top level"),
    ("obstacles:", "---\nobstacles:", "second document"),
    ("  input: 20", "  input:", "limits.input must be a finite number, but is empty"),
    ("  input: 20", "\tinput: 20", "not tabs"),
    ("  input: 20", "  input: .nan", "limits.input must be a finite number"),
    ("  input: 20", "  input: -20", "cannot be negative"),
    ("  input: 20", "  input: {min: 3, max: 2}", "min 3 above max 2"),
    ("  input: 20", "  input: {max: 2}", "lacks the key 'min'"),
    ("  input: 20", "  input_halfspaces: [{a: [0, 0, 0], b: 1}]", "all zero"),
    ("  input: 20", "  input: !!python/object:os.system 1", "tag"),
    ("dt: 0.1", "dt: 0,1", "decimal point"),
    ("dt: 0.1", "dt: 0.1\n  D: [[1]]", "both 'noise_std' and 'D'"),
    ("dt: 0.1", "dt: 0.1\n  A: [[1]]", "takes no 'A'"),
    ("horizon: 20", "horizon: 2.5", "whole number"),
    ("horizon: 20", "horizon: true", "horizon must be a finite number"),
    ("horizon: 20", "", "lacks the key 'horizon'"),
    ("  radii:", "  shape: 1\n  radii:", "both 'shape' and 'radii'"),
    ("radii: {position: 0.3,", "radii: {", "goal.radii must be above 0 for every state"),
    ("[4, 4, 2]", "[4, 4]", "limits.velocity has 2 numbers, but needs 3"),
    ("state: 0.001", "state: 0.99", r"risk.state is 0.99, outside \(0, 0.5\]"),
    ("state: 0.001", "state: 0", "risk.state is 0, outside"),
    ("triple_integrator", "tripple_integrator", "did you mean 'triple_integrator'"),
    ("triple_integrator", "double_integrator", "model has no acceleration states"),
    ("min: [6, 4, 0]", "min: [16, 4, 0]", r"obstacles\[0\] has min 16 above max 14"),
    ("min: [6, 4, 0]", "radius: 1, min: [6, 4, 0]", r"obstacles\[0\] has the unknown key 'radius'"),
    ("[21, 5], radius: 0.4", "[21, 5, 1], radius: 0.4", "x and y only"),
    ("[21, 5], radius: 0.4", "[21, 5], radius: -1", r"obstacles\[8\].radius must be at least 0"),
]


@pytest.mark.parametrize(("old", "new", "message"), MISTAKES)
def test_a_mistake_is_named_with_its_file(old, new, message, tmp_path):
    (tmp_path / "hall.yaml").write_text(TEXT.replace(old, new))
    with pytest.raises(ScenarioError, match=f"hall.yaml: .*{message}"):
        load_scenario(tmp_path / "hall.yaml")


@pytest.mark.parametrize(
    ("corner", "message"),
    [([[1, 0.5], [0, 1]], "not symmetric"), ([[1, 2], [2, 1]], "negative eigenvalue")],
)
def test_a_covariance_must_be_one(corner, message):
    matrix = np.eye(6)
    matrix[:2, :2] = corner
    with pytest.raises(ScenarioError, match=f"start.covariance .*{message}"):
        scenario("planar_benchmark", start__covariance=matrix)


LAUGHS = "a0: &a0 [1]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i},' * 9}]\n" for i in range(12))
EXCESSES = {
    "larger than the limit": "#" * 3 * 2**20,
    "nested more than": "a: " + "[" * 50 + "]" * 50,
    "nest": "a: " + "[" * 10**6,
    "levels deep": '{"a":' * 50_000,
    "aliases written out": LAUGHS,
    "no anchor before it": "a: &a [*a]",
    "not a text file": "ab\0\0\0\1",
    "horizon must be a whole number from 1 to 200": TEXT.replace("horizon: 20", "horizon: 1e9"),
    "model.axes must be a whole number from 1 to 10": TEXT.replace("axes: 3", "axes: 100000"),
    "the limit is 10,000": TEXT + "  - {}\n" * 10_000,
}


@pytest.mark.parametrize("message", EXCESSES)
def test_input_past_the_limits_is_refused_in_little_memory(message, tmp_path):
    (tmp_path / "a.yaml").write_text(EXCESSES[message])
    tracemalloc.start()
    with pytest.raises(ScenarioError, match=message):
        load_scenario(tmp_path / "a.yaml")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 40e6


def test_the_planar_benchmark_is_the_papers_quadrotor():
    planar, eye, zero = load_scenario(CONFIG / "planar_benchmark.yaml"), np.eye(2), np.zeros((2, 2))
    A = np.block([[eye, 0.1 * eye, zero], [zero, eye, 0.1 * eye], [zero, zero, eye]])
    assert np.allclose(planar.dynamics.A, A)
    assert np.allclose(planar.dynamics.B, np.vstack((zero, zero, 0.1 * eye)))
    assert np.allclose(planar.dynamics.D, 0.1 * np.eye(6))
    assert np.allclose(planar.goal.means.shape, 0.5 * np.eye(6))
    assert planar.input_limits.offsets.tolist() == [25] * 4


def test_version_1_scenarios_keep_their_meaning():
    room = load_scenario(FIXTURES / "room_v1.yaml")
    assert room.document == document("room_v1")
    assert (len(room.state_limits), len(room.input_limits)) == (8, 5)
    assert np.allclose(room.start.covariance.diagonal(), [0.0025, 0.0025, 0.0064, 0.0064])
    clearances = [2.48 - 0.1, 1 - 0.4, np.hypot(5, 2) - 0.4]
    assert room.obstacles.clearances(np.array([7.5, 2])) == pytest.approx(clearances)
