"""Several simulated vehicles, and a radio between them that delays and loses messages."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy.spatial.distance import pdist

from brt_planner.model.arrays import Vector
from brt_planner.sim.contacts import Contact, ContactDetector
from brt_planner.sim.mission_simulation import TICK, MissionSimulation
from brt_planner.sim.range_sensor import vehicle_body
from brt_planner.sim.walker import Walker


class TeamSimulation:
    """Each message reaches each other vehicle `delay` seconds late, unless it is lost.

    Vehicles with three axes see each other and the `walkers`.
    """

    def __init__(
        self,
        flights: Sequence[MissionSimulation],
        *,
        delay: float,
        loss: float,
        seed: int = 0,
        walkers: Sequence[Walker] = (),
    ) -> None:
        self.flights, self._delay, self._loss = list(flights), delay, loss
        self.silent: set[MissionSimulation] = set()
        """Those whose radio has failed."""

        self._rng = np.random.default_rng(seed)
        self._under_way: deque[tuple[float, MissionSimulation, bytes]] = deque()
        self.walkers = list(walkers)
        for flight in self.flights:
            if flight.scenario.dynamics.axes == 3:
                flight.bodies = partial(self._bodies, flight)

    @property
    def now(self) -> float:
        """Seconds since the start."""
        return self.flights[0].now

    def run(self, until: Callable[[], Any] = lambda: False, seconds: float = 300.0) -> None:
        """Steps until the condition holds, or the time is up."""
        for _ in range(math.ceil(seconds / TICK)):
            if until():
                return
            self._step()

    def least_distance(self) -> float:
        """Between the centres of any two vehicles, so far."""
        axes = self.flights[0].scenario.dynamics.axes
        paths = np.array([flight.states for flight in self.flights])[..., :axes]
        return min(float(pdist(places).min()) for places in paths.swapaxes(0, 1))

    def contacts(self) -> list[Contact]:
        """Of each vehicle so far: with its scenario's world, a walker or another vehicle."""
        contacts = []
        for flight in self.flights:
            detector, dynamics = ContactDetector(flight.scenario), flight.scenario.dynamics
            for tick, state in enumerate(flight.states, 1):
                position, velocity, _ = dynamics.motion(state, np.zeros(dynamics.input_dim))
                contacts += detector.move(position, velocity, flight.bodies(tick * TICK))
        return contacts

    def _bodies(self, viewer: MissionSimulation, time: float) -> list[Vector]:
        """Those that have not taken this tick's step yet are where they were before it."""
        bodies = [walker.body(time) for walker in self.walkers]
        for flight in self.flights:
            if flight is not viewer:
                state = flight.states[min(round(time / TICK), len(flight.states)) - 1]
                bodies.append(vehicle_body(state[:3], flight.scenario.robot_radius))
        return bodies

    def _step(self) -> None:
        while self._under_way and self._under_way[0][0] <= self.now + 1e-9:
            _, receiver, message = self._under_way.popleft()
            receiver.navigator.receive(message, self.now)
        for flight in self.flights:
            flight.run(seconds=TICK)
        heard = [flight for flight in self.flights if flight not in self.silent]
        for sender in heard:
            for message in sender.navigator.outgoing():
                for receiver in heard:
                    if receiver is not sender and self._rng.random() >= self._loss:
                        self._under_way.append((self.now + self._delay, receiver, message))
