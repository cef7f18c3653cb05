from dataclasses import replace

import pandas as pd
import pytest

import necs
from necs.cli import main
from necs.evaluation.rimea.bench import Check, positive


class Dawdling(necs.Simulator):
    """Walks at half the pace that it is told."""

    def forward(self, crowd, memory, noise):
        velocity = 0.5 * crowd.pace[:, None] * crowd.desired_direction()
        return necs.Move(crowd.position + crowd.step * velocity, velocity, memory)


def test_the_command_writes_one_table(tmp_path, capsys):
    assert main(["rimea", "simulator=straight", "tests=[1,2]", f"out={tmp_path}"]) == 0
    table = pd.read_csv(tmp_path / "rimea.csv")
    assert table["value"].tolist() == pytest.approx([40 / 1.33, 75**0.5 / 0.61], rel=0.01)
    assert table[["ours", "passes"]].to_numpy().tolist() == [[False, True], [True, True]]
    assert "passes 2 of 2 tests" in capsys.readouterr().out
    assert "12.8 to 15.6*" in (tmp_path / "report.html").read_text()


def test_a_simulator_that_ignores_its_pace_fails():
    row = necs.run_rimea(Dawdling(), tests=[1]).iloc[0]
    assert (row["value"], row["passes"]) == (pytest.approx(80 / 1.33, rel=0.01), False)


def test_a_missing_value_or_a_tie_does_not_pass():
    assert positive("gain", 0.1).passes
    assert not positive("gain", 0).passes
    assert not replace(Check("time", 30, 26, 34), value=float("nan")).passes


def test_a_number_that_is_no_test_is_refused():
    with pytest.raises(necs.NecsError, match="from 1 to 16"):
        necs.run_rimea(Dawdling(), tests=[17])


@pytest.mark.slow
def test_the_ready_model_passes_those_that_take_seconds():
    quick = [1, 2, 3, 5, 6, 7, 10, 13, 14, 16]
    table = necs.run_rimea(necs.load_simulator("pretrained"), tests=quick)
    assert table.loc[table["passes"], "test"].unique().tolist() == quick
    assert table["passes"].all()
