"""The two figures name and colour a simulator alike, and leave nothing unexplained."""

import pytest
from matplotlib.colors import to_hex

import necs
from necs.report.paper import writing
from necs.report.probe_charts import probe_figure
from tests.evaluation.test_evaluation import only

NAMES = "topk_vision_force", "power_law"


@pytest.fixture(scope="module")
def results():
    simulators = {name: necs.load_simulator(name) for name in NAMES}
    probes = [
        *(necs.load_probe(x, samples=50) for x in ("counterflow", "nbody", "crowd_gap")),
        necs.load_probe("nbody", samples=50, layout="gaussian"),
        *(
            necs.load_probe(x, samples=50, resolution=0.375)
            for x in ("avoidance_field", "parallel_field")
        ),
    ]
    return [necs.run_probe(probe, simulators) for probe in probes]


def legend_of(figure):
    (legend,) = figure.legends
    return dict(zip((x.get_text() for x in legend.texts), legend.legend_handles, strict=True))


def test_both_figures_are_lettered_and_share_their_colours(results, data, tmp_path, monkeypatch):
    drawn = []
    monkeypatch.setattr(writing, "save_figure", lambda figure, *_: drawn.append(figure))
    monkeypatch.setattr(writing, "write_page", lambda *_: None)
    simulators = {name: necs.load_simulator(name) for name in reversed(NAMES)}
    wanted = only("positions", "paths", "neighbours")
    evaluation = necs.evaluate(simulators, data.split("all"), statistics=wanted)
    necs.write_figures(evaluation, results, tmp_path, width=160)

    def letters(part):
        return part.get_suptitle() + "".join(map(letters, part.subfigs))

    assert [letters(figure) for figure in drawn] == ["ABCD", "ABCDEF"]
    assert [25.4 * figure.get_figwidth() for figure in drawn] == pytest.approx([160, 160])
    second, third = ([to_hex(legend_of(x)[name].get_color()) for name in NAMES] for x in drawn)
    assert second == third
    assert len(set(second)) == 2
    with pytest.raises(necs.NecsError, match="needs the results of counterflow too"):
        necs.write_figures(evaluation, results[1:], tmp_path)


def test_every_kind_of_line_is_in_the_legend(results):
    for result in results:
        figure = probe_figure(result, {name: name for name in NAMES})
        explained = {x.get_linestyle() for x in legend_of(figure).values()}
        assert {line.get_linestyle() for axes in figure.axes for line in axes.lines} <= explained


def test_a_field_has_its_resolution_and_says_where_ahead_is(results):
    field = results[-2]
    assert sorted(set(field.table["dx"])) == [0.375 * x for x in range(-8, 1)]
    maps = [x for x in probe_figure(field, {name: name for name in NAMES}).axes if x.get_xlabel()]
    assert [axes.get_xlabel() for axes in maps] == ["Δx (m), negative ahead"] * 2
    assert all(x.get_visible() for axes in maps for x in axes.get_xticklabels())
    weak, strong = (axes.collections[0].get_clim()[1] for axes in maps)
    assert strong > 5 * weak  # on one scale, the first would be blank
