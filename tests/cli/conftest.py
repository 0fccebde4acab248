import shlex
import sys
from pathlib import Path

import numpy as np
import pytest

from cgcore._cli import main

MODEL = """
import signal

from cgcore import problems

calls = []


def value(x):
    return ((x - 3) ** 2).sum()


def gradient(x):
    return 2 * (x - 3)


def both(x):
    print("called")
    return value(x), gradient(x)


def broken(x):
    return {}["key"]


def interrupted(x):
    calls.append(x)
    if len(calls) == 10:
        signal.raise_signal(signal.SIGINT)
    return problems.get("rosenbrock").fg(x)


def rule(p):
    return max(0, p.gy / p.dy)


def impatient(p):
    raise KeyboardInterrupt
"""


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Run a command line in a folder with a model and a start; give what it printed."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    Path("model.py").write_text(MODEL)
    np.save("start.npy", np.array([-1, 1]))

    def command(line, status=0):
        returned = main(shlex.split(line))
        captured = capsys.readouterr()
        assert returned == status, captured
        command.errors = captured.err
        return captured.out if status < 2 else captured.err

    return command
