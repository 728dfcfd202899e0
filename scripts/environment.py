"""Sets up or refreshes what the other scripts need, in the checkout's .env folder.

Prints the shell commands that enter the environment; everything else goes to standard error.
BRT_ROS picks kilted or jazzy (wheels from PyPI), humble (its Python libraries, without ROS),
system (a sourced installation) or none. By default it takes the best that can work here.
"""

from __future__ import annotations

import fcntl
import hashlib
import os
import platform
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]
REQUIREMENTS = CHECKOUT / "requirements"
FLAVOURS = ("kilted", "jazzy", "humble", "system", "none")
WHEELS = ("kilted", "jazzy")
LINKED = ("brt_planner", "bin", "config", "launch")
COMPILED = ("CMakeLists.txt", "package.xml", "msg", "srv", "action")


def choose_flavour() -> str:
    """The one asked for, else a sourced ROS, else the wheels where they exist."""
    if asked := os.environ.get("BRT_ROS"):
        if asked not in FLAVOURS:
            sys.exit(f"BRT_ROS is {asked!r}; choose from {', '.join(FLAVOURS)}")
        return asked
    if os.environ.get("ROS_DISTRO") and os.environ.get("AMENT_PREFIX_PATH"):
        return "system"
    if (sys.platform, platform.machine()) == ("linux", "x86_64") and sys.version_info < (3, 14):
        return "kilted"
    say(
        f"There are no ROS 2 wheels for Python {platform.python_version()} on "
        f"{platform.system()} {platform.machine()}, and no ROS is sourced: using the library alone."
    )
    return "none"


class Environment:
    """A virtual environment and, with ROS, a colcon build of the package."""

    def __init__(self, flavour: str) -> None:
        self.flavour, self.has_ros = flavour, flavour in (*WHEELS, "system")
        name = os.environ.get("ROS_DISTRO", "") + "-system" if flavour == "system" else flavour
        self.home = CHECKOUT / ".env" / f"{name}-py{sys.version_info[0]}.{sys.version_info[1]}"
        self.venv = self.home / "venv"
        self.python = self.venv / "bin" / "python"

    def entry(self) -> str:
        """Shell commands that put the tools, and any ROS, within reach."""
        venv = shlex.quote(str(self.venv))
        lines = [f'export VIRTUAL_ENV={venv} PATH={venv}/bin:"$PATH" BRT_ROS={self.flavour}']
        if self.flavour != "system":
            lines.append("unset PYTHONPATH AMENT_PREFIX_PATH COLCON_PREFIX_PATH ROS_DISTRO")
        if self.flavour in WHEELS:
            lines.append(f"export AMENT_PREFIX_PATH={venv} CMAKE_PREFIX_PATH={venv}")
            lines.append(
                'export ROS_AUTOMATIC_DISCOVERY_RANGE="${ROS_AUTOMATIC_DISCOVERY_RANGE:-LOCALHOST}"'
            )
        return "\n".join(lines)

    def overlay(self) -> str:
        """Shell commands that add the package."""
        paths = {"PYTHONPATH": CHECKOUT, "PATH": CHECKOUT / "bin"}
        if self.has_ros:
            # What colcon's setup script would set; it breaks on a path with a space.
            prefix = self.home / "install" / "brt_planner"
            paths = {
                "PYTHONPATH": next(prefix.glob("**/*-packages")),
                "PATH": prefix / "bin",
                **dict.fromkeys(("AMENT_PREFIX_PATH", "CMAKE_PREFIX_PATH"), prefix),
                **dict.fromkeys(("LD_LIBRARY_PATH", "DYLD_LIBRARY_PATH"), prefix / "lib"),
            }
        return "\n".join(
            f'export {name}={shlex.quote(str(path))}"${{{name}:+:${name}}}"'
            for name, path in paths.items()
        )

    def refresh(self, testing: bool) -> None:
        """Redoes each stage whose inputs have changed."""
        self.home.mkdir(parents=True, exist_ok=True)
        (self.home.parent / "COLCON_IGNORE").touch()
        with open(self.home / "lock", "w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            wanted = fingerprint(sorted(REQUIREMENTS.glob("*.txt")), [sys.version, str(CHECKOUT)])
            self.stage("packages", wanted, self.install)
            if testing:
                self.stage("test-packages", wanted, self.install_test_tools)
            if self.has_ros:
                # The build links to the sources, so only their names matter.
                names = [str(path) for path in files(LINKED)]
                self.stage("package", fingerprint(files(COMPILED), [wanted, *names]), self.build)

    def stage(self, name: str, wanted: str, action: Callable[[], None]) -> None:
        """Runs the action unless it last finished with the same inputs."""
        stamp = self.home / f"{name}.stamp"
        if not stamp.exists() or stamp.read_text() != wanted:
            stamp.unlink(missing_ok=True)
            action()
            stamp.write_text(wanted)

    def install(self) -> None:
        """Makes the virtual environment anew, with the library's needs and any ROS wheels."""
        for stale in self.home.glob("*.stamp"):
            stale.unlink()
        shared = ["--system-site-packages"] if self.flavour == "system" else []
        self.run(
            "Making a virtual environment",
            [sys.executable, "-m", "venv", "--clear", *shared, str(self.venv)],
        )
        if self.flavour in WHEELS:
            self.pip(f"the libraries and ROS 2 {self.flavour.title()}", "library", self.flavour)
            self.mend_include_folders()
        else:
            self.pip("the libraries", "library")

    def install_test_tools(self) -> None:
        """RotorPy needs numpy 1.24, which is newer than Humble's."""
        numpy = self.output("-c", "import numpy; print(numpy.__version__)").split(".")
        recent = (int(numpy[0]), int(numpy[1])) >= (1, 24)
        self.pip("the test tools", "test", *(["flights"] if recent else []))

    def pip(self, what: str, *lists: str) -> None:
        """Installs requirement lists, without ever replacing a distribution's numpy."""
        command = [str(self.python), "-m", "pip", "install", "--disable-pip-version-check"]
        constraints = REQUIREMENTS / f"constraints-{self.flavour}.txt"
        if self.flavour == "system":
            constraints = self.home / "constraints.txt"
            installed = self.output("-m", "pip", "list", "--format=freeze").splitlines()
            constraints.write_text(
                "\n".join(x for x in installed if re.match("(numpy|scipy)==", x))
            )
        if constraints.exists():
            command += ["-c", str(constraints)]
        for name in lists:
            command += ["-r", str(REQUIREMENTS / f"{name}.txt")]
        self.run(f"Installing {what}", [*command, "--no-compile"])
        # pip would compile on one core.
        program = "import compileall, sysconfig\n"
        program += "compileall.compile_dir(sysconfig.get_path('purelib'), quiet=2, workers=0)"
        self.output("-c", program)

    def mend_include_folders(self) -> None:
        """The wheels name the Python and numpy headers of the machine that built them."""
        program = "import numpy, sysconfig\nprint(numpy.get_include())\n"
        program += "print(sysconfig.get_path('include'))"
        numpy, python = self.output("-c", program).splitlines()
        for path in self.venv.glob("share/*/cmake/export_*__rosidl_generator_pyExport.cmake"):
            text = re.sub(r'/[^";]*/numpy/_?core/include', lambda _: numpy, path.read_text())
            path.write_text(re.sub(r'/[^";]*/include/python3\.\d+', lambda _: python, text))

    def build(self) -> None:
        """Runs colcon, with its folders kept out of the way."""
        for folder in "build", "install":
            shutil.rmtree(self.home / folder, ignore_errors=True)
        colcon = f"colcon --log-base {shlex.quote(str(self.home / 'log'))} build --symlink-install"
        folders = {
            "paths": CHECKOUT,
            "build-base": self.home / "build",
            "install-base": self.home / "install",
        }
        colcon += "".join(f" --{name} {shlex.quote(str(path))}" for name, path in folders.items())
        colcon += f" --cmake-args -DPython3_EXECUTABLE={shlex.quote(str(self.python))}"
        self.run("Building the package", ["bash", "-c", f"{self.entry()}\n{colcon}"])

    def output(self, *arguments: str) -> str:
        """What the environment's Python prints."""
        return subprocess.run(
            [self.python, *arguments], check=True, capture_output=True, text=True
        ).stdout

    def run(self, what: str, command: Sequence[str]) -> None:
        """Quiet unless it fails."""
        say(f"{what}...")
        log = self.home / "setup.log"
        variables = dict(os.environ)
        if self.flavour != "system":
            variables.pop("PYTHONPATH", None)
        with open(log, "w") as stream:
            result = subprocess.run(
                command, stdout=stream, stderr=stream, cwd=self.home, env=variables
            )
        if result.returncode:
            say("\n".join(log.read_text().splitlines()[-40:]))
            sys.exit(f"{what} failed; the whole output is in {log}")


def files(names: Sequence[str]) -> list[Path]:
    """The checkout's named files, and those in its named folders."""
    found = (path for name in names for path in (CHECKOUT / name, *(CHECKOUT / name).glob("**/*")))
    return sorted(path for path in found if path.is_file() and "__pycache__" not in path.parts)


def fingerprint(paths: Sequence[Path], words: Sequence[str]) -> str:
    """A digest of the files' contents and the words."""
    parts = [*(path.read_bytes() for path in paths), *(word.encode() for word in words)]
    return hashlib.sha256(b"\0".join(parts)).hexdigest()


def say(text: str) -> None:
    """Tells the user."""
    print(text, file=sys.stderr, flush=True)


def main() -> None:
    """With --testing, also installs what the tests need."""
    if sys.version_info[:2] < (3, 10):  # noqa: UP036
        sys.exit("brt_planner needs Python 3.10 or newer; name one in BRT_PYTHON")
    environment = Environment(choose_flavour())
    environment.refresh(testing="--testing" in sys.argv)
    print(f"{environment.entry()}\n{environment.overlay()}")


if __name__ == "__main__":
    main()
