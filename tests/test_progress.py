"""Progress on a terminal, in a log, and switched off."""

import io
import itertools
import os
from types import SimpleNamespace

import pytest

import necs
from necs.cli import main


def shown(monkeypatch, terminal, seconds_a_step=0):
    stream, clock = io.StringIO(), itertools.count(step=seconds_a_step)
    stream.isatty = lambda: terminal
    monkeypatch.setattr("sys.stderr", stream)
    monkeypatch.setattr("tqdm.std.time", itertools.count().__next__)  # so that it always redraws
    if seconds_a_step:
        monkeypatch.setattr("necs.machine.progress.time", SimpleNamespace(monotonic=clock.__next__))
    scenario = necs.load_scenario("crossing", duration=4)
    necs.run_scenario(necs.load_simulator("straight"), scenario, progress=True)
    return stream.getvalue()


def test_a_terminal_gets_a_bar(monkeypatch):
    monkeypatch.delenv("TQDM_DISABLE", raising=False)
    assert shown(monkeypatch, terminal=True).count("\rSimulating") >= 10


def test_a_pipe_gets_a_plain_line_now_and_then(monkeypatch):
    monkeypatch.delenv("TQDM_DISABLE", raising=False)
    assert shown(monkeypatch, terminal=False) == ""
    text = shown(monkeypatch, terminal=False, seconds_a_step=6)
    assert "\r" not in text
    assert 1 <= len(text.splitlines()) <= 4
    assert text.startswith("Simulating")


@pytest.mark.parametrize("terminal", [True, False])
def test_tqdm_disable_silences_it(terminal, monkeypatch):
    monkeypatch.setenv("TQDM_DISABLE", "1")
    assert shown(monkeypatch, terminal, seconds_a_step=6) == ""


def test_a_command_ends_its_work_when_the_reader_of_its_pipe_has_gone(tmp_path, monkeypatch, capfd):
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "w") as pipe:
        monkeypatch.setattr("sys.stdout", pipe)
        assert main(["inspect", "site=platform", f"out={tmp_path}"]) == 0
    assert capfd.readouterr().err == ""
    assert (tmp_path / "site.png").exists()
