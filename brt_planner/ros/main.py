"""Runs a node until Ctrl-C."""

from __future__ import annotations

import gc
import signal
import time
import traceback
from contextlib import suppress
from importlib import import_module

from brt_planner.threads import use_one_blas_thread

_FAREWELL = 0.25
"""Seconds of spinning after the node has stopped, since only that sends an action's result."""


def run(executable: str) -> None:
    """Spins the node of that name, on one thread."""
    use_one_blas_thread()
    # Noted, not raised: an exception in the middle of an import or a transition leaves a mess.
    stops: list[int] = []
    for number in signal.SIGINT, signal.SIGTERM:
        signal.signal(number, lambda number, _: stops.append(number))

    import rclpy
    from rclpy.signals import SignalHandlerOptions

    from brt_planner.ros.common.executor import NodeExecutor
    from brt_planner.ros.common.lockstep import Lockstep

    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    job, name = executable.removesuffix("_node"), executable.title().replace("_", "")
    node = getattr(import_module(f"brt_planner.ros.{job}.node"), name)()
    executor = NodeExecutor(node, getattr(node, "lockstep", None) or Lockstep(node))
    # Or else every full collection walks all of the imports, and stalls a request.
    gc.freeze()
    if not stops:
        node.start()
    while not stops and rclpy.ok():
        try:
            executor.spin_once(timeout_sec=0.2)
        except Exception:
            # Some rclpy versions raise on an invalid transition, or when a client has left.
            node.get_logger().error(traceback.format_exc())
    with suppress(Exception):
        node.stop()
    with suppress(Exception):
        end = time.monotonic() + _FAREWELL
        while time.monotonic() < end:
            executor.spin_once(timeout_sec=0.02)
    # On its way out Python drops its handlers, and `ros2 launch` may send Ctrl-C a second time.
    for number in signal.SIGINT, signal.SIGTERM:
        signal.signal(number, signal.SIG_IGN)
    node.destroy_node()
    rclpy.try_shutdown()
