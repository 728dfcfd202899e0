"""What a mission node and an estimator would do."""

import numpy as np
from nav_msgs.msg import Odometry
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from scipy.spatial.transform import Rotation

from brt_planner import Belief, ErrorCode
from brt_planner.ros.common.conversion import belief_to_message, header
from brt_planner.srv import ComputePlan

PLANNER = "brt_planner"
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
BEST_EFFORT = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)


def belief(mean, covariance=1e-3, frame="map", time=0):
    matrix = covariance * np.eye(len(mean)) if np.isscalar(covariance) else covariance
    return belief_to_message(Belief(np.array(mean, float), matrix), header(frame, time))


def ask(rig, message=None, goal=""):
    request = ComputePlan.Request(goal=goal, **({"belief": message} if message else {}))
    return rig.call(ComputePlan, f"{PLANNER}/plan", request)


def code(response):
    return ErrorCode(response.error_code).name


def restart(rig, name=PLANNER, **parameters):
    """Takes a node through cleanup, with new parameters; says whether it is active again."""
    for state, label in ("active", "deactivate"), ("inactive", "cleanup"):
        if rig.state(name) == state:
            assert rig.transition(name, label)
    assert not (refusal := rig.set(name, **parameters)), refusal
    return rig.transition(name, "configure", "activate")


def send(rig, topic, message, qos=BEST_EFFORT, to=PLANNER):
    """Returns once the node has taken it: a node takes messages before the requests behind them."""
    known = [p for p in rig.node.publishers if p.topic_name.endswith(topic) and qos is BEST_EFFORT]
    publisher = known[0] if known else rig.node.create_publisher(type(message), topic, qos)
    rig.until(publisher.get_subscription_count, hold_clock=True)
    if not known:
        rig.be_found_by(to)
    publisher.publish(message)
    rig.state(to)


def odometry(
    position, velocity=(0, 0, 0), yaw=0.0, child="base_link", pose=None, twist=None, time=0
):
    """`pose` and `twist` are the 3 x 3 covariances of the position and the velocity."""
    message = Odometry(header=header("map", time), child_frame_id=child)
    place, turn, linear = (
        message.pose.pose.position,
        message.pose.pose.orientation,
        message.twist.twist.linear,
    )
    place.x, place.y, place.z = map(float, position)
    linear.x, linear.y, linear.z = map(float, velocity)
    turn.x, turn.y, turn.z, turn.w = Rotation.from_euler("z", yaw, degrees=True).as_quat().tolist()
    for part, block in (message.pose, pose), (message.twist, twist):
        if block is not None:
            part.covariance[:] = np.pad(block, (0, 3)).ravel()
    return message
