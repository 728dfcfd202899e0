"""A parameter that is set on a running node takes effect, or is refused with the reason."""

import json

import pytest
from geometry_msgs.msg import PointStamped
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import GetParameters, ListParameters
from std_msgs.msg import Header

from brt_planner.ros.common.conversion import coordinates, nanoseconds
from support.clients import LATCHED, PLANNER, restart, send

MANAGED, SIMULATOR = (PLANNER, "brt_tracker", "brt_navigator"), "brt_simulator"


@pytest.fixture(scope="module")
def nodes(shared_lockstep_rig, room_path):
    shared_lockstep_rig.start_navigation(room_path, [9, 1], True, {}, {})
    return shared_lockstep_rig


def values(rig, name):
    names = rig.call(ListParameters, f"{name}/list_parameters", ListParameters.Request())
    request = GetParameters.Request(names=names.result.names)
    found = rig.call(GetParameters, f"{name}/get_parameters", request).values
    return dict(zip(request.names, found, strict=True))


@pytest.mark.parametrize("name", [*MANAGED, SIMULATOR])
def test_no_parameter_of_a_running_node_takes_nonsense(nodes, name):
    before = values(nodes, name)
    assert len(before) > 10
    for key in before.keys() - {"start_type_description_service"}:
        for value in "banana", None:
            assert nodes.set(name, **{key: value}), key
    assert values(nodes, name) == before


def test_what_is_read_at_configure_can_be_set_only_before_it(nodes):
    assert "deactivate the node and clean it up" in nodes.set(PLANNER, neighbours=3)
    assert nodes.set(PLANNER, neighbours=0) == "", "it is the value that it has"
    assert nodes.transition(PLANNER, "deactivate", "cleanup")
    assert "did you mean 'refined'" in nodes.set(PLANNER, procedure="refine")
    assert "must be a finite number" in nodes.set(PLANNER, deadline="soon")
    assert "only when the node starts" in nodes.set(PLANNER, autostart=False)
    assert restart(nodes, neighbours=3)


def test_the_simulator_takes_a_delay_and_an_obstacle_and_reports_the_contact(nodes):
    odometry = nodes.collect(Odometry, f"{SIMULATOR}/odometry")
    contacts = nodes.collect(PointStamped, f"{SIMULATOR}/contacts", LATCHED)
    assert "only when the node starts" in nodes.set(SIMULATOR, lag=0.2)
    assert nodes.set(SIMULATOR, delay=0.4) == ""
    nodes.pause(1.0)
    odometry.clear()
    nodes.until(lambda: odometry)
    assert 0.38 < (nodes.now() - nanoseconds(odometry[-1].header.stamp)) / 1e9 < 0.6
    assert not contacts
    ball = json.dumps([{"type": "sphere", "center": [9, 1.3], "radius": 0.4}])
    assert nodes.set(SIMULATOR, obstacles=ball) == ""
    nodes.until(lambda: contacts)
    nodes.pause(0.5)
    assert [coordinates(contact.point).tolist() for contact in contacts] == [[9, 1, 0]]
    assert "contact with an unmapped obstacle at (9.00, 1.00)" in nodes.log(SIMULATOR)


def test_a_cloud_is_required_beside_the_sensors_that_are_named(nodes):
    name = "brt_navigator"
    assert restart(nodes, name, require_cloud=True, required_sensors=["grid"], sensor_timeout=1e6)
    assert "the sensor 'cloud'" in nodes.status(name)[0].message
    send(nodes, f"{PLANNER}/sensor_stamp", Header(frame_id="cloud"), to=name)
    assert "the sensor 'grid'" in nodes.status(name)[0].message
