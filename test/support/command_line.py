"""Runs `brt`, and reads what it prints."""

import json

import pytest

from brt_planner.cli.main import main


@pytest.fixture
def brt(capfd, tmp_path, monkeypatch):
    """Runs a command in an empty folder, and returns its exit code, output and errors."""
    monkeypatch.chdir(tmp_path)
    return lambda *words: (main([str(word) for word in words]), *capfd.readouterr())


def answers(text):
    return [json.loads(line) | {"planning_time": 0} for line in text.splitlines()]
