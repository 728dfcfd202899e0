"""Installs the library and `brt` with pip. colcon uses CMakeLists.txt instead."""

from pathlib import Path
from xml.etree import ElementTree

from setuptools import find_packages, setup

here = Path(__file__).parent
manifest = ElementTree.parse(here / "package.xml")

setup(
    name="brt_planner",
    version=manifest.findtext("version"),
    description=manifest.findtext("description"),
    license=manifest.findtext("license"),
    long_description=(here / "README.md").read_text("utf-8"),
    long_description_content_type="text/markdown",
    python_requires=">=3.10",
    packages=[*find_packages(include=["brt_planner*"]), "brt_planner.config"],
    package_dir={"brt_planner.config": "config"},
    package_data={"brt_planner": ["py.typed"], "brt_planner.config": ["*.yaml", "*.json"]},
    include_package_data=False,
    # The lower bounds are those of ROS 2 Humble on Ubuntu 22.04.
    install_requires=[
        "clarabel>=0.9",
        "cvxpy>=1.4",
        "matplotlib>=3.5",
        "numpy>=1.21",
        "PyYAML>=5.4",
        "scipy>=1.8",
        "tqdm>=4.57",
    ],
    entry_points={"console_scripts": ["brt = brt_planner.cli.main:main"]},
)
