"""Ctrl-C ends a command with status 130 and no traceback, even while it is importing."""

import subprocess
import sys

import pytest

from covdisc_like.cli import main

PROGRAM = """
import signal, sys
from covdisc_like.cli import main

class Interrupt:
    def find_spec(self, name, path, target):
        if name == "numpy":
            signal.raise_signal(signal.SIGINT)

signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts without it
sys.meta_path.insert(0, Interrupt())
sys.exit(main(["emulate", "input.yaml", "-o", "out"]))
"""


def test_during_the_imports(tmp_path):
    result = subprocess.run([sys.executable, "-c", PROGRAM], cwd=tmp_path, capture_output=True)
    assert (result.returncode, result.stderr) == (130, b"")


@pytest.mark.parametrize("disguise", [ImportError, RuntimeError, OSError])
def test_behind_another_error(monkeypatch, capsys, disguise):
    def run(args):
        try:
            raise KeyboardInterrupt
        except KeyboardInterrupt as interrupt:
            raise disguise("initialization failed") from interrupt

    monkeypatch.setattr("covdisc_like.cli.info.run", run)
    assert main(["info", "file"]) == 130 and not capsys.readouterr().err


def test_other_errors_are_not_hidden(monkeypatch):
    monkeypatch.setattr("covdisc_like.cli.info.run", lambda args: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        main(["info", "file"])
