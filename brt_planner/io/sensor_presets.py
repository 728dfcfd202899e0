"""Common lidars and depth cameras, as `brt init --sensor` writes them.

Views are a little narrower, and ranges much shorter, than the makers state: a scenario's `range`
must hold for dark things too.
"""

from __future__ import annotations

from typing import NamedTuple


class SensorPreset(NamedTuple):
    """Angles are in degrees."""

    title: str
    type: str
    horizontal_fov: float
    vertical_fov: tuple[float, float]
    spacing: float
    range: tuple[float, float]
    noise_std: float


SENSORS = {
    "mid360": SensorPreset("Livox Mid-360, at 10 Hz", "lidar", 360, (-7, 52), 2.0, (0.2, 15), 0.02),
    "vlp16": SensorPreset("Velodyne VLP-16", "lidar", 360, (-15, 15), 2.0, (0.9, 20), 0.03),
    "os0": SensorPreset(
        "Ouster OS0, 64 or 128 beams", "lidar", 360, (-44, 44), 1.5, (0.5, 15), 0.03
    ),
    "os1": SensorPreset(
        "Ouster OS1, 64 or 128 beams", "lidar", 360, (-16, 16), 0.8, (0.8, 20), 0.03
    ),
    "d435": SensorPreset("RealSense D435", "camera", 85, (-28, 28), 0.7, (0.3, 5), 0.05),
    "d455": SensorPreset("RealSense D455", "camera", 85, (-28, 28), 0.7, (0.55, 6), 0.05),
    "oakd": SensorPreset("Luxonis OAK-D", "camera", 69, (-23, 23), 0.7, (0.8, 6), 0.06),
    "zed2": SensorPreset("Stereolabs ZED 2", "camera", 100, (-32, 32), 0.7, (0.4, 8), 0.06),
}

_TEXT = """\
sensors:
  front:                    # {title}. Check it against your own
    type: {type}
    horizontal_fov: {horizontal_fov:<8g}# degrees
    vertical_fov: {{min: {vertical_fov[0]:g}, max: {vertical_fov[1]:g}}}
    spacing: {spacing:<15g}# degrees: the widest gap between neighbouring rays
    range: {{min: {range[0]:g}, max: {range[1]:g}}}   # within which dark things give returns too
    noise_std: {noise_std:g}
    no_return: {no_return:<13}# what a ray with no return shows: free or unknown
    mount: {{position: [0, 0, 0], rpy: [0, 0, 0]}}   # on the body; pitch > 0 looks down

unseen:                     # fly only through space that was seen to be free
  thinnest: 0.2             # the thinnest obstacle that must be seen. Wires are thinner!
  clear_at_start: {clear:<10g}# you vouch that so many metres round the start are empty

# Among people:
# movers: {{max_speed: 2.5}}
"""


def sensor_text(preset: SensorPreset, robot_radius: float) -> str:
    """The scenario's `sensors` and `unseen` blocks."""
    return _TEXT.format(
        **preset._asdict(),
        # A depth camera also gives nothing for glass, or for a plain wall.
        no_return="free" if preset.type == "lidar" else "unknown",
        clear=round(max(1.5, preset.range[0] + 1.0, 6 * robot_radius), 1),
    )
