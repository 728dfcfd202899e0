"""The navigator's states, and all that moves it from one to another."""

from __future__ import annotations

from enum import Enum, auto


class State(Enum):
    """In each but `AUTOPILOT`, the tracker holds a committed plan, if it has ever had one."""

    IDLE = auto()
    """No mission. The hold is still watched."""

    PLANNING = auto()
    FLYING = auto()
    DWELLING = auto()
    """At the end of a leg, until the heading is right and the item's time is up."""

    STOPPING = auto()
    WAITING = auto()
    """At rest, until the setback has passed or patience has run out."""

    PAUSED = auto()
    AUTOPILOT = auto()
    """The bridge takes off or lands. A pause or a cancel waits for that."""

    ENDING = auto()
    """The result is known, and is given once the vehicle is at rest."""


class Event(Enum):
    """What a tick finds, or a client asks for."""

    GOAL = auto()
    """A leg begins."""

    UNDER_WAY = auto()
    """The tracker holds a plan toward the waypoint, and there is no setback."""

    SETBACK = auto()
    AT_REST = auto()
    ARRIVED = auto()
    PAUSE = auto()
    RESUME = auto()
    HAND_OVER = auto()
    GIVE_UP = auto()


_IN_FLIGHT = {Event.GOAL: State.PLANNING, Event.PAUSE: State.PAUSED, Event.GIVE_UP: State.ENDING}

TRANSITIONS = {
    State.IDLE: {Event.GOAL: State.PLANNING},
    State.PLANNING: {
        Event.UNDER_WAY: State.FLYING,
        Event.SETBACK: State.STOPPING,
        Event.HAND_OVER: State.AUTOPILOT,
        **_IN_FLIGHT,
    },
    State.FLYING: {Event.ARRIVED: State.DWELLING, Event.SETBACK: State.STOPPING, **_IN_FLIGHT},
    State.DWELLING: {Event.SETBACK: State.STOPPING, Event.HAND_OVER: State.AUTOPILOT, **_IN_FLIGHT},
    State.STOPPING: {Event.UNDER_WAY: State.FLYING, Event.AT_REST: State.WAITING, **_IN_FLIGHT},
    State.WAITING: {Event.UNDER_WAY: State.FLYING, **_IN_FLIGHT},
    State.PAUSED: {Event.RESUME: State.PLANNING, Event.GIVE_UP: State.ENDING},
    State.AUTOPILOT: {Event.GOAL: State.PLANNING},
    State.ENDING: {Event.AT_REST: State.IDLE},
}
"""An event that a state does not list leaves it as it is. A mission's end leads to `IDLE`."""
