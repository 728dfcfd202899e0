from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.stats import binom

from brt_planner import BuildInterrupted, InputError, Planner, build_tree, load_tree
from brt_planner.cli.workers import worker_pool
from brt_planner.growth.approaches import Approaches
from brt_planner.growth.placement import Placement
from brt_planner.search.roadmap_builder import lay_roadmap
from brt_planner.tree.coverage import Coverage
from brt_planner.tree.node import depths
from brt_planner.tree.query.tree_search import TreeSearch
from support import at_rest, document, line, scenario
from support.queries import draw_beliefs, timed_plans
from support.recheck import faults


def saved(tree, folder):
    tree.save(folder / "t.npz")
    return (folder / "t.npz").read_bytes()


def test_a_seed_gives_one_tree_whatever_the_executor(tmp_path):
    room, options = scenario("room_v1"), {"coverage": 0.99, "seed": 3}
    alone = saved(build_tree(room, **options), tmp_path)
    for pool in worker_pool(3), ThreadPoolExecutor(2):
        with pool as executor:
            assert saved(build_tree(room, executor=executor, **options), tmp_path) == alone
    other = build_tree(room, coverage=0.99, seed=4).nodes[1].beliefs.means.center
    assert not np.array_equal(other, load_tree(tmp_path / "t.npz").nodes[1].beliefs.means.center)


def test_a_sealed_room_ends_the_build_with_a_report():
    wall = {"type": "box", "min": [5, 0], "max": [5.02, 6]}
    coverage = build_tree(scenario("room_v1", obstacles=[wall])).coverage
    assert coverage.interval[0] < 0.5 < coverage.interval[1]
    assert coverage.gaps[0].sealed
    assert coverage.gaps[0].low[0] > 5


@pytest.mark.parametrize("door", [4, 6])
def test_the_reported_coverage_is_what_queries_meet(door):
    wall = {"type": "box", "min": [7, 0], "max": [7.02, door]}
    tree = build_tree(scenario("room_v1", obstacles=[wall]), iterations=1, coverage=0.99)
    beliefs = draw_beliefs(tree.scenario, 150, 1, clearance=0.3)
    planned = [plan is not None for plan, _ in timed_plans(Planner(tree, deadline=30), beliefs)]
    assert (tree.iterations, tree.coverage.share < 0.85) == (1, door == 6)
    assert np.mean(planned) == pytest.approx(tree.coverage.share, abs=0.1)


def test_the_confidence_interval_is_clopper_and_pearsons():
    low, high = Coverage(planned=90, samples=100, unsafe=0, target=1).interval
    assert [binom.sf(89, 100, low), binom.cdf(90, 100, high)] == pytest.approx([0.025, 0.025])


def test_ctrl_c_leaves_a_valid_tree_that_can_be_resumed(tmp_path):
    def interrupt(progress):
        if progress.nodes == 3:
            raise KeyboardInterrupt

    room = scenario("room_v1")
    with pytest.raises(BuildInterrupted) as stop:
        build_tree(room, progress=interrupt)
    stop.value.tree.save(tmp_path / "t.npz")
    earlier = load_tree(tmp_path / "t.npz")
    grown = build_tree(room, resume=earlier, coverage=0.99)
    assert (len(earlier.nodes), earlier.coverage) == (3, None)
    assert [node.edge for node in grown.nodes[1:3]] == [node.edge for node in earlier.nodes[1:]]
    assert grown.coverage.share >= 0.99
    with pytest.raises(InputError, match="other values of obstacles"):
        build_tree(
            scenario("room_v1", obstacles=document("room_v1")["obstacles"][:1]), resume=earlier
        )


def test_nodes_that_add_nothing_are_dropped(warehouse_tree):
    assert len(warehouse_tree.nodes) - 1 < warehouse_tree.iterations
    beliefs = draw_beliefs(warehouse_tree.scenario, 3000, 0, clearance=0.5)
    search = TreeSearch(warehouse_tree.scenario, warehouse_tree.nodes)
    plans = [plan for belief in beliefs if (plan := search.direct(belief))]
    assert len({node for plan in plans for node in plan.nodes}) >= 0.9 * len(warehouse_tree.nodes)


def test_a_needlessly_deep_node_is_rewired():
    crawl = line(growth__sampling_radius=[1, 0.1, 0.1])
    nodes = build_tree(crawl, method="maxcovar", iterations=8).nodes
    depth = depths(nodes)
    roadmap = lay_roadmap(crawl, 1.0, np.random.default_rng(0))
    sites = Placement(crawl, Approaches(crawl, roadmap, 1.0)).shortcuts(nodes)
    places = [node.beliefs.means.center[0] for node in nodes]
    assert sites
    for site in sites:
        assert depth[site.parent] + 1 < depth[places.index(site.route[-1, 0])]


def test_the_bilevel_step_widens_the_default_methods_nodes():
    plain, wide = (build_tree(line(), bilevel=flag, coverage=0.99) for flag in (False, True))
    gain = plain.nodes[1].beliefs.width(wide.nodes[-1].beliefs.covariance)
    assert (wide.bilevel, gain > 1.02) == (True, True)
    belief = at_rest(wide.scenario, [25])
    assert faults(wide.scenario, belief, Planner(wide).plan(belief)) == []


def test_scs_builds_a_certified_tree():
    tree = build_tree(line(), solver="scs", coverage=0.99)
    assert (tree.solver, len(tree.nodes) > 1, tree.coverage.share >= 0.99) == ("scs", True, True)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "x"},
        {"seed": -1},
        {"iterations": -1},
        {"coverage": 2},
        {"solver": "x"},
        {"bilevel": True, "method": "maxcovar"},
    ],
)
def test_bad_options_are_refused(options):
    with pytest.raises(InputError, match=next(iter(options)).replace("bilevel", "bi-level")):
        build_tree(line(), **options)


def test_the_last_report_of_a_build_is_what_the_tree_says():
    reports = []
    tree = build_tree(line(), iterations=1, coverage=0.9, progress=reports.append)
    assert [report.measured for report in reports] == [False, True]
    assert (reports[-1].nodes, reports[-1].coverage) == (len(tree.nodes), tree.coverage.share)
