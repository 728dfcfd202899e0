"""The lifecycle that the nodes share."""

from __future__ import annotations

import time
import traceback
from collections.abc import Callable

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.lifecycle import LifecycleNode, LifecycleState, TransitionCallbackReturn
from rclpy.task import Future

from brt_planner.errors import BrtError
from brt_planner.ros.common.conversion import header
from brt_planner.ros.common.diagnostics import Diagnosis
from brt_planner.ros.common.executor import take_message
from brt_planner.ros.common.lockstep import Lockstep
from brt_planner.ros.common.loop_monitor import LoopMonitor
from brt_planner.ros.common.parameters import AT_START, Declarations, Parameters

_COMMON = {
    "tree_path": ("", "A tree file, or a folder of them with one goal each."),
    "autostart": (False, "Configure and activate at start-up."),
}
_UNCONFIGURED = {"autostart": AT_START}
_AT_CONFIGURE = "is read at configure; deactivate the node and clean it up, and then set it"


class ManagedNode(LifecycleNode):
    """Configure loads, activate switches on, cleanup releases; a failure is logged with its cause.

    Services, subscriptions and timers live as long as the node, and look at `active`.
    """

    def __init__(self, name: str, declarations: Declarations) -> None:
        super().__init__(name)
        self.settings = Parameters(self, {**_COMMON, **declarations})
        self.lockstep, self.active = Lockstep(self), False
        self._configured = dict.fromkeys(("tree_path", *declarations), _AT_CONFIGURE)
        self.settings.lock(_UNCONFIGURED)
        self.loop_monitor = LoopMonitor(self)
        self._status = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        # The clock is the steady one, because simulated time may stand still.
        self.create_timer(1.0, self.publish_diagnostics, clock=self.lockstep.steady_clock)

    def load(self) -> None:
        """Reads the parameters and the trees."""
        raise NotImplementedError

    def release(self) -> None:
        """Undoes `load`, even one that failed halfway."""
        raise NotImplementedError

    def switched(self) -> None:
        """Called after `active` has changed."""
        raise NotImplementedError

    def diagnose(self) -> Diagnosis:
        """Called each second while the node is active."""
        raise NotImplementedError

    def publish_diagnostics(self) -> None:
        """With the late loops."""
        if self.active:
            (diagnosis := self.diagnose()).add(*self.loop_monitor.report())
            status = diagnosis.message(self.get_fully_qualified_name())
            self._status.publish(DiagnosticArray(header=header("", self.now()), status=[status]))

    def wind_down(self) -> None:
        """Called while still active, before switching off for any reason. It may take seconds."""

    def serve_until(
        self, done: Callable[[], bool], step: Callable[[], None], period: float, longest: float
    ) -> None:
        """Takes messages and steps from inside a transition, where no executor can spin.

        It gives up after `longest` seconds, or once simulated time has stood still for one.
        """
        monotonic = self.lockstep.monotonic
        end = monotonic() + longest
        seen, moved = self.now(), monotonic()
        while not done() and monotonic() < min(end, moved + 1.0) and not self.lockstep.abandoned:
            self.lockstep.report()
            time.sleep(period / 10 if self.lockstep.enabled else period)
            for subscription in self.subscriptions:
                take_message(subscription)
            if self.now() != seen:
                seen, moved = self.now(), monotonic()
                step()

    def create_future(self) -> Future:
        """A coroutine that awaits it goes on as soon as it has a result."""
        future = Future(executor=self.executor)
        # The callback becomes a task, which wakes the executor.
        future.add_done_callback(lambda _: None)
        return future

    def now(self) -> int:
        """The node's time, in nanoseconds."""
        return self.get_clock().now().nanoseconds

    def start(self) -> None:
        """Applies `autostart`."""
        if (
            self.settings.flag("autostart")
            and self.trigger_configure() == TransitionCallbackReturn.SUCCESS
        ):
            self.trigger_activate()

    def stop(self) -> None:
        """Switches off and releases, whatever the state."""
        self._switch(False)
        self.release()
        self.settings.lock(_UNCONFIGURED)

    def on_configure(self, state: LifecycleState) -> TransitionCallbackReturn:
        self.settings.lock(_UNCONFIGURED | self._configured)
        result = self._guarded("configure", self.load)
        if result != TransitionCallbackReturn.SUCCESS:
            self.stop()
        return result

    def on_activate(self, state: LifecycleState) -> TransitionCallbackReturn:
        result = self._guarded("activate", lambda: self._switch(True))
        self.active = result == TransitionCallbackReturn.SUCCESS
        return result

    def on_deactivate(self, state: LifecycleState) -> TransitionCallbackReturn:
        self._guarded("deactivate", lambda: self._switch(False))
        return TransitionCallbackReturn.SUCCESS

    def on_cleanup(self, state: LifecycleState) -> TransitionCallbackReturn:
        return self._guarded("clean up", self.stop)

    on_shutdown = on_error = on_cleanup

    def _switch(self, active: bool) -> None:
        if active != self.active:
            if not active:
                self._guarded("wind down", self.wind_down)
            self.active = active
            self.loop_monitor.pause()
            self.switched()
            self.get_logger().info("active" if active else "inactive")

    def _guarded(self, name: str, action: Callable[[], None]) -> TransitionCallbackReturn:
        """rclpy would swallow the exception without a word."""
        try:
            action()
        except Exception as error:
            cause = str(error) if isinstance(error, BrtError) else traceback.format_exc()
            self.get_logger().error(f"cannot {name}: {cause}")
            return TransitionCallbackReturn.FAILURE
        return TransitionCallbackReturn.SUCCESS
