"""Installs the library and `brt` with pip. colcon uses CMakeLists.txt instead."""

from pathlib import Path
from xml.etree import ElementTree

from setuptools import find_packages, setup

here = Path(__file__).parent
manifest = ElementTree.parse(here / "package.xml")
requirements = (here / "requirements/library.txt").read_text("utf-8").splitlines()

setup(
    name="brt_planner",
    version=manifest.findtext("version"),
    description=manifest.findtext("description"),
    license=manifest.findtext("license"),
    long_description=(here / "README.md").read_text("utf-8"),
    long_description_content_type="text/markdown",
    python_requires=">=3.10",
    packages=[
        *find_packages(include=["brt_planner*"]),
        "brt_planner.config",
        "brt_planner.config.maps",
        "brt_planner.config.missions",
    ],
    package_dir={"brt_planner.config": "config"},
    package_data={
        "brt_planner": ["py.typed"],
        "brt_planner.config": ["*.yaml", "*.json"],
        "brt_planner.config.maps": ["*.yaml", "*.png"],
        "brt_planner.config.missions": ["*.yaml"],
    },
    include_package_data=False,
    install_requires=[line for line in requirements if not line.startswith("#")],
    entry_points={"console_scripts": ["brt = brt_planner.cli.main:main"]},
)
