"""Several simulated vehicles, and a radio between them that delays and loses messages."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.spatial.distance import pdist

from brt_planner.sim.mission_simulation import TICK, MissionSimulation


class TeamSimulation:
    """Each message reaches each other vehicle `delay` seconds late, unless it is lost."""

    def __init__(
        self, flights: Sequence[MissionSimulation], *, delay: float, loss: float, seed: int = 0
    ) -> None:
        self.flights, self._delay, self._loss = list(flights), delay, loss
        self.silent: set[MissionSimulation] = set()
        """Those whose radio has failed."""

        self._rng = np.random.default_rng(seed)
        self._under_way: deque[tuple[float, MissionSimulation, bytes]] = deque()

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
