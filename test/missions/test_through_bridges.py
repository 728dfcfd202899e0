"""From take-off to landing, with each autopilot's preset, on stand-ins as slow as the firmware."""

import numpy as np
import pytest

from brt_planner import Navigator, Tree
from brt_planner.io.vehicle_block import vehicle_block
from brt_planner.model.presets import PRESETS
from brt_planner.tree.node import Node
from support import scenario
from support.bridge_field import Field
from support.stand_ins import vector


@pytest.mark.parametrize(("stack", "preset"), [("px4", "px4"), ("crazyswarm2", "crazyflie")])
def test_a_mission_arrives_and_its_hover_is_calm(stack, preset):
    vehicle = vehicle_block(PRESETS[preset].vehicle(3))
    gentle = {"limits__velocity": 1, "goal__std__position": 0.15}
    room = scenario("starter", vehicle=vehicle, **gentle)
    navigator = Navigator(Tree(room, (Node.root(room),), "maxellipsoid", 0, 0))
    field = Field(stack, (6, 1.5, 0), allow_arming=True, take_off_height=1.0)
    body, port, sent = field.vehicle, field.port, [np.zeros(3)]
    body.thrust_scale = 1.61  # A Brushless.
    field.run(2.0)
    assert field.finish(field.bridge.tasks.take_off()) == ""

    def law():
        stamp, position, velocity = field.estimate()
        measured = [vector(m.accel.accel.linear) for m in port.sent["~/acceleration"][-1:]]
        navigator.observe(stamp, np.r_[position, velocity, (measured or sent)[-1]])
        if (command := navigator.command(port.time)) is None:
            return position, velocity, -velocity
        sent.append(command.expected)
        return command.position, command.velocity, command.acceleration

    field.law = law
    field.run(0.2)
    # PX4 resets its heading on the way up.
    mission = navigator.navigate([[8, 2, 1.8]], port.time)
    field.until(lambda: mission.outcome is not None, 15.0)
    assert mission.outcome.name == "NONE", mission.message
    field.run(4.0)
    assert field.phase == "following" and (stack != "px4" or body.resets == 1)
    assert np.abs(np.array(body.track[-50:]) - [8, 2, 1.8]).max() < 0.1 and body.speed < 0.05
    assert field.finish(field.bridge.tasks.land()) == "" and body.landed
