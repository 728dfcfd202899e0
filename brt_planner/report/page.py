"""The report as one HTML file, with its pictures inside it and no script."""

from __future__ import annotations

import base64
import html
import io
import re
from collections.abc import Iterable, Iterator

import numpy as np
from matplotlib.figure import Figure
from scipy.special import chdtr

from brt_planner.model.arrays import Vector
from brt_planner.report import topics
from brt_planner.report.figures import path_figure, time_figure
from brt_planner.report.flight import ERROR, SIGMAS, WARN, LogEvent, RecordedFlight
from brt_planner.report.recording import Recording

_MOST_EVENTS, _MOST_LETTERS = 1000, 2000
_STOP = re.compile(r"\b(stopping|waiting|paused)\b")
_RESULT = re.compile(r"reached the goal|the mission ended")
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1d2129; background: #fff;
       max-width: 1000px; margin: 2em auto; padding: 0 1em; overflow-wrap: anywhere }
h1 { margin-bottom: 0 } h2 { margin: 1.4em 0 0.4em; font-size: 1.2em }
p { color: #555c66; margin: 0.4em 0 } img { width: 100% }
table { border-collapse: collapse; width: 100% }
th, td { text-align: left; vertical-align: top; padding: 0.25em 0.6em; white-space: nowrap;
         border-bottom: 1px solid #e2e5ea }
td:last-child { white-space: pre-wrap; width: 100% }
.warning { background: #fff4dc } .error { background: #fde3e1 }
.marked td:first-child { color: #7a3fb0; font-weight: bold }
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def page(recording: Recording, flight: RecordedFlight) -> str:
    """All that comes from the bag is escaped, so a name or a note stays text."""
    events = _chosen(flight.events)
    marked = {n: e for n, e in enumerate(events, 1) if e.level >= WARN or _STOP.search(e.text)}
    title = _text(f"Flight report: {recording.bag.name}")
    truth = recording.estimate_topic.endswith(topics.TRUTH)
    source = "the simulator's true path" if truth else "the estimate, and not the true path"
    notes = [
        f"Scenario: {flight.scenario.name}.",
        f"Positions are from {recording.estimate_topic}: {source}.",
        *_gaps(recording, flight, len(events)),
    ]
    timeline = (
        _row(
            (str(n), f"{event.time:.1f} s", _place(event.position), event.node, event.text),
            _severity(event.level) + " marked" * (n in marked),
        )
        for n, event in enumerate(events, 1)
    )
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title>
<style>{_STYLE}</style>
</head>
<body>
<h1>{title}</h1>
{"".join(f"<p>{_text(note)}</p>" for note in notes)}
<h2>Summary</h2>
<table id="summary">{"".join(_summary(recording, flight))}</table>
<h2>Path</h2>
<p>From above. The numbers are the timeline's stops and warnings.</p>
{_image(path_figure(flight, marked), "The path over the map")}
<h2>Error, clearance, speed and plans</h2>
<p>Clearance is from the vehicle's body: at 0 it touches. Every plan ends at rest, so a time until
rest that runs down to 0 is a stop.</p>
{_image(time_figure(flight, marked), "Error, clearance, speed and plans over time")}
<h2>Timeline</h2>
<table id="timeline">
<tr><th>No.</th><th>Time</th><th>Position (m)</th><th>Node</th><th>Event</th></tr>
{"".join(timeline)}</table>
</body>
</html>
"""


def _summary(recording: Recording, flight: RecordedFlight) -> Iterator[str]:
    def where(i: int) -> str:
        return f"at {flight.times[i]:.1f} s, {_place(flight.positions[i])}"

    results = [e for e in flight.events if e.node == "navigator" and _RESULT.match(e.text)]
    for event in results[-1:]:
        label = "Result" if len(results) == 1 else f"Last of {len(results)} results"
        yield _row((label, event.text), _severity(event.level))
    # Over half seconds, since an estimate's noise would add to the length.
    coarse = flight.positions[[*np.unique(flight.times // 0.5, return_index=True)[1], -1]]
    length = np.linalg.norm(np.diff(coarse, axis=0), axis=1).sum()
    yield _row(("Flown", f"{length:.1f} m in {flight.times[-1]:.1f} s"))
    if np.isfinite(flight.speeds).any():
        i = int(np.nanargmax(flight.speeds))
        yield _row(("Top speed", f"{flight.speeds[i]:.2f} m/s {where(i)}"))
    for label, least in (
        ("Least clearance", np.fmin(flight.clearances, flight.sensed_clearances)),
        ("Nearest mover", flight.mover_clearances),
        ("Nearest teammate", flight.teammate_clearances),
    ):
        if np.isfinite(least).any():
            i = int(np.nanargmin(least))
            yield _row((label, f"{least[i]:.2f} m {where(i)}"), "error" * int(least[i] < 0))
    if (planned := np.isfinite(flight.errors)).any():
        i, inside = int(np.nanargmax(flight.errors)), (flight.errors <= flight.tubes)[planned]
        yield _row(("Largest error", f"{flight.errors[i]:.2f} m {where(i)}"))
        usual = chdtr(flight.positions.shape[1], SIGMAS**2)
        share = (
            f"{inside.mean():.1%} of the time; the scenario's noise alone would give {usual:.0%}"
        )
        yield _row(("Inside the tube", share))
        yield _row(("Plans committed", str(len(flight.plan_times))))
    if topics.CONTACTS in recording.recorded:
        yield _row(("Contacts", str(len(flight.contacts))), "error" * bool(flight.contacts))


def _gaps(recording: Recording, flight: RecordedFlight, shown: int) -> Iterator[str]:
    if not recording.plans:
        yield f"The bag has nothing on {topics.PLANS}, so errors and plans are not shown."
    if not flight.events:
        yield f"The bag has no line of these nodes on {topics.LOG}, so the timeline is empty."
    if flight.dropped:
        yield f"Positions left out, as they are not finite or absurd: {flight.dropped:,}."
    if shown < len(flight.events):
        yield f"The timeline has the {shown:,} most severe of {len(flight.events):,} events."


def _chosen(events: list[LogEvent]) -> list[LogEvent]:
    """In their order; if there are too many, the most severe and then the latest."""
    order = sorted(range(len(events)), key=lambda i: events[i].level)
    return [events[i] for i in sorted(order[-_MOST_EVENTS:])]


def _severity(level: int) -> str:
    return "error" if level >= ERROR else "warning" if level >= WARN else ""


def _place(position: Vector) -> str:
    return "(" + ", ".join(f"{x:.2f}" for x in position) + ")"


def _row(cells: Iterable[str], style: str = "") -> str:
    return f'<tr class="{style}">{"".join(f"<td>{_text(cell)}</td>" for cell in cells)}</tr>\n'


def _text(text: str) -> str:
    """Control characters could hide or reorder what is round them. Of a traceback, both ends."""
    if len(text) > _MOST_LETTERS:
        text = f"{text[: _MOST_LETTERS // 2]} ... {text[-_MOST_LETTERS // 2 :]}"
    return html.escape("".join(c if c.isprintable() or c == "\n" else "\ufffd" for c in text))


def _image(figure: Figure, description: str) -> str:
    figure.savefig(stream := io.BytesIO(), format="png", dpi=150)
    data = base64.b64encode(stream.getvalue()).decode()
    return f'<img alt="{description}" src="data:image/png;base64,{data}">'
