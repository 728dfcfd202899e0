"""The navigator's states, and all that moves it from one to another."""

from __future__ import annotations

from enum import Enum, auto


class State(Enum):
    """In each, the tracker holds a committed plan, if it has ever had one."""

    IDLE = auto()
    """No mission. The hold is still watched."""

    PLANNING = auto()
    FLYING = auto()
    STOPPING = auto()
    WAITING = auto()
    """At rest, until the setback has passed or patience has run out."""

    ENDING = auto()
    """The result is known, and is given once the vehicle is at rest."""


class Event(Enum):
    """What a tick finds, or a client asks for."""

    GOAL = auto()
    UNDER_WAY = auto()
    """The tracker holds a plan toward the waypoint, and there is no setback."""

    SETBACK = auto()
    AT_REST = auto()
    ARRIVED = auto()
    GIVE_UP = auto()


TRANSITIONS = {
    State.IDLE: {Event.GOAL: State.PLANNING},
    State.PLANNING: {
        Event.UNDER_WAY: State.FLYING,
        Event.SETBACK: State.STOPPING,
        Event.GIVE_UP: State.ENDING,
    },
    State.FLYING: {
        Event.ARRIVED: State.IDLE,
        Event.SETBACK: State.STOPPING,
        Event.GIVE_UP: State.ENDING,
    },
    State.STOPPING: {
        Event.UNDER_WAY: State.FLYING,
        Event.AT_REST: State.WAITING,
        Event.GIVE_UP: State.ENDING,
    },
    State.WAITING: {Event.UNDER_WAY: State.FLYING, Event.GIVE_UP: State.ENDING},
    State.ENDING: {Event.AT_REST: State.IDLE},
}
"""An event that a state does not list leaves it as it is. Any state can be aborted to `IDLE`."""
