"""A node's state, as a message for /diagnostics."""

from __future__ import annotations

from dataclasses import dataclass

from diagnostic_msgs.msg import DiagnosticStatus, KeyValue


@dataclass
class Diagnosis:
    """Empty warnings do not count. Of the others, the most pressing comes first."""

    state: str
    values: dict[str, str]
    warnings: list[str]
    error: str = ""

    def add(self, values: dict[str, str], warning: str) -> None:
        """What a part of the node reports."""
        self.values |= values
        self.warnings.append(warning)

    def message(self, name: str) -> DiagnosticStatus:
        """It says what is wrong, or else the state."""
        faults = "; ".join(filter(None, (self.error, *self.warnings)))
        level = DiagnosticStatus.WARN if faults else DiagnosticStatus.OK
        return DiagnosticStatus(
            name=name,
            level=DiagnosticStatus.ERROR if self.error else level,
            message=faults or self.state,
            values=[KeyValue(key=key, value=value) for key, value in self.values.items()],
        )
