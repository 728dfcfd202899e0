"""A vehicle that tilts slowly. It is of second order, so it is not the planner's own model."""

from collections import deque

import numpy as np

from brt_planner.autopilot import sweep
from brt_planner.autopilot.values import AutopilotState
from support.recording import Recording

TICK = 0.02
_PARTS = 4


class SlowVehicle:
    """An attitude loop round a rate loop, and a velocity loop's damping, as PX4 has them."""

    def __init__(self, position, drag, attitude_time=0.25, rate_time=0.09, thrust_time=0.05):
        self.position, self._drag = np.array(position, float), drag
        self.velocity, self._thrust, self._rate = np.zeros((3, 3))
        self._times = attitude_time, rate_time, thrust_time

    @property
    def state(self):
        acceleration = self._thrust - self._drag * self.velocity
        return np.concatenate((self.position, self.velocity, acceleration))

    def step(self, command, gust=0.0):
        (attitude_time, rate_time, thrust_time), h = self._times, TICK / _PARTS
        for _ in range(_PARTS):
            acceleration = self._thrust - self._drag * self.velocity + gust
            wanted = (command - 0.2 * acceleration - self._thrust) / attitude_time
            self._rate += (wanted - self._rate) * h / rate_time
            self._rate[2] = (command[2] - self._thrust[2]) / thrust_time
            self._thrust += h * self._rate
            self.position = self.position + h * (self.velocity + h * acceleration / 2)
            self.velocity = self.velocity + h * acceleration


def track(tracker, plan, step, state, seconds, age=0.06, noise=(0.005, 0.02, 0.2)):
    """Flies a plan, and returns its flight and the true states, one for each tick.

    `step` takes a command and moves the vehicle by a tick, and `state` gives its state.
    """
    rng, states, waiting = np.random.default_rng(0), [], deque()
    tracker.observe(0.0, state())
    flight, errors = tracker.follow(plan, 0.0, 0.0), np.repeat(noise, 3)[: len(state())]
    for now in np.arange(0, seconds, TICK):
        states.append(state())
        waiting.append((now, states[-1] + rng.normal(0, errors)))
        while waiting and waiting[0][0] + age <= now + 1e-9:
            tracker.observe(*waiting.popleft())
        step(tracker.command(now).acceleration)
    return flight, np.array(states)


def swept(drag, sizes=(1, 1, 1), seconds=60):
    """A recording of sines about a hover, under a soft position loop, in gusts and a wind."""
    rng, vehicle, gust = np.random.default_rng(0), SlowVehicle([0, 0, 0], drag), np.zeros(3)
    times, rates = np.arange(0, seconds, TICK), 2 * np.pi * np.array([0.15, 0.3, 0.55, 0.9, 1.4])
    phases, rows = rng.uniform(0, 2 * np.pi, (3, len(rates))), []
    for now in times:
        position = vehicle.position + rng.normal(0, 0.005, 3)
        velocity = vehicle.velocity + rng.normal(0, 0.02, 3)
        command = 0.4 * np.sin(rates * now + phases).sum(axis=1) * sizes - position - 1.5 * velocity
        rows.append((position, velocity, command))
        gust = 0.96 * gust + rng.normal(0, 0.02, 3)
        vehicle.step(command, gust + np.array([0.3, 0, 0]))
    return _recorded(times, rows)


def filter_errors(seed):
    """A state's error for each tick, as EKF2's with a noisy IMU: a wrong tilt drives the others."""
    rng, (off, wrong, tilt) = np.random.default_rng(seed), np.zeros((3, 3))
    while True:
        tilt += rng.normal(0, 0.015, 3) - TICK * 0.3 * tilt
        wrong += TICK * (tilt - 0.7 * off)
        off += TICK * (wrong - 1.4 * off)
        yield np.concatenate((off, wrong, tilt))


def swept_by_the_bridge(drag, seed):
    """The bridge's own sweep, on such an estimate."""
    vehicle, times, rows = SlowVehicle([0, 0, 0], drag), np.arange(0, sweep.DURATION, TICK), []
    for now, error in zip(times, filter_errors(seed), strict=False):
        position, velocity, _ = (vehicle.state + error).reshape(3, 3)
        state = AutopilotState(now, position, velocity, np.eye(3))
        command = sweep.sweep_setpoint(np.zeros(3), 0.0, now, state).acceleration
        rows.append((position, velocity, command))
        vehicle.step(command)
    return _recorded(times, rows)


def _recorded(times, rows):
    positions, velocities, commands = np.swapaxes(rows, 0, 1)
    level = np.tile([0.0, 0, 0, 1], (len(times), 1))
    return Recording(
        times, times + 0.03, positions, velocities, level, times, commands, commands=True
    )
