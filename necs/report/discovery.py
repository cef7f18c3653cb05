"""The files of a discovery: its page, its tables, its figures and its model."""

import re
from collections.abc import Iterator
from os import PathLike
from pathlib import Path

import pandas as pd

from necs.discovery.discovery import Discovery
from necs.files.disk import atomic, user_path, write_json, write_table
from necs.report.discovery_charts import field_figure, ladder_figure, profile_figure
from necs.report.discovery_text import Findings, answers, headline, in_words, interval, number, span
from necs.report.page import Cell, Grid, Section, house_style, save_figure, write_page
from necs.store.storage import MODEL_FILE, save_simulator

LADDER = (
    "Each bar is a force between strangers under one restriction, and shows how much better "
    "it predicts held-out steps than no force does. Whiskers are 95 % intervals over blocks "
    "of time. The control takes the strangers from the same place at another time, so it shows "
    "what a bend in the flow can pass for. A limit is a finding only if it beats the sum of all."
)
_FIELD = (
    "The walker (blue) heads to the right at the typical speed. Each cell shows the force on the "
    "walker from one stranger who is there, and grey cells hardly occur in the tracks. The free "
    "force is what a tracker sees, which is weaker and more blurred than the truth. So compare it "
    "with the formula as tracked, which is what a tracker sees of a replay under the formula."
)
_FORMULAS = (
    "Each formula is fitted by replaying the recording under it. Its share is that of the free "
    "force's gain, and can exceed 100 % if a limit on the neighbours helps. The misfit is about 1 "
    "if the replay cannot be told from the tracks. The first formula is the best: one with more "
    "parameters must gain 3 % more. The others get a shorter fit, and so wider intervals."
)
_INTERVALS = (
    "A 95 % interval joins two errors, and nothing else widens it. The sampling error comes from "
    "the scatter between blocks of time. The method's error was measured on planted laws of the "
    "same family, at steps of 0.4 s, and is unknown for a formula of your own. Neither allows for "
    "a wrong family."
)
_FUTURE = (
    "The ladder's drive is told where each track ends, unless data.destination=none. A replay also "
    "takes each walker's pace and direction from the whole of their track. These are fits to a "
    "recording, and say nothing of how well anybody could be forecast."
)
_PROFILE = (
    "A steeper power and a shorter horizon both weaken the force of a late collision, so tracks "
    "fix neither well alone. Karamouzas et al. (2014) give an exponent of 2 with a horizon of 3 s. "
    "On noisy tracks of planted laws, our exponent came out 0.7 too high on average."
)
_LATEX = {"°": r"$^\circ$", "²": "$^2$", "·": r"$\cdot$", "^(p − 2)": "$^{p-2}$", "_": r"\_"}


@house_style()
def write_discovery(discovery: Discovery, folder: str | PathLike[str]) -> Path:
    """Write `report.html`, `findings.json`, `model.pt`, the tables and the figures.

    Args:
        discovery: What `discover` returned.
        folder: Where the files go.

    Returns:
        The path of the report.
    """
    out, findings = user_path(folder), discovery.findings
    write_json(findings, out / "findings.json")
    save_simulator(discovery.simulator(), out / MODEL_FILE)
    write_table(discovery.ladder, out / "ladder.csv")
    write_table(discovery.field, out / "figures/force_field.csv")
    write_table(table := _parameters(findings), out / "formulas.csv")
    for name, text in {
        "ladder": _ladder_latex(discovery.ladder),
        "formulas": _formulas_latex(table),
    }.items():
        with atomic(out / f"{name}.tex") as partial:
            partial.write_text(text, encoding="utf-8")
    names = [one["name"] for one in findings["recordings"]]
    title = ", ".join(names) if len(names) <= 3 else f"{len(names)} recordings"
    write_page(
        out / "report.html", f"Forces in {title}", list(_sections(discovery, out / "figures"))
    )
    return out / "report.html"


def _sections(discovery: Discovery, folder: Path) -> Iterator[Section]:
    findings = discovery.findings
    told = {x.question: headline(x.verdict, x.text) for x in answers(findings)}
    yield Section("Answers", answers=told, warnings=findings["caveats"])
    save_figure(ladder := ladder_figure(discovery.ladder), folder / "ladder")
    yield Section(
        "The ladder",
        LADDER,
        figures=[ladder],
        notes=["ladder.csv and ladder.tex hold the numbers."],
    )
    if findings["variable"]["answer"] != "none":
        save_figure(field := field_figure(discovery.field), folder / "force_field")
        yield Section("The force field", _FIELD, figures=[field])
    if findings["law"]:
        note = "formulas.csv and formulas.tex hold the numbers, and model.pt the best formula."
        yield Section("The formulas", _FORMULAS, grid=_comparison(findings))
        yield Section("The parameters", _INTERVALS, grid=_intervals(findings), notes=[note])
        if "profile" in findings["law"]:
            save_figure(profile := profile_figure(findings["law"]), folder / "profile")
            yield Section("The exponent and the horizon", _PROFILE, figures=[profile])
    extent = (
        "In {steps:,} steps of {step:g} s a stranger is near, with {encounters:,} encounters. "
        "Forces are sought up to {radius:g} m. On average a person has {companions_per_person:.1f} "
        "companions, whose force is fitted apart."
    ).format(**findings)
    yield Section("The recordings", extent, grid=_recordings(findings), notes=[_FUTURE])


def _comparison(findings: Findings) -> Grid:
    rows = []
    for law in findings["formulas"]:
        view, k = law["half_angle_deg"], law["neighbours"]["estimate"]
        cells = (
            f"{100 * law['share']:.0f} ± {100 * law['share_error']:.0f} %",
            f"{law['misfit']:.1f}",
            f"{view['estimate']:.0f}°" if "behind" in view else "all round",
            str(k or "all"),
        )
        rows.append([Cell(law["family"], law["words"]), *map(Cell, cells)])
    return Grid(["", "share ± standard error", "misfit", "half angle", "neighbours"], rows)


def _estimates(findings: Findings) -> Iterator[tuple[Findings, str, Findings]]:
    """Yield each formula with the name and the estimate of each of its numbers."""
    for law in findings["formulas"]:
        view = law["half_angle_deg"]
        more = {"half_angle": view, "behind": view["behind"]} if "behind" in view else {}
        more |= {name: law[name] for name in law.keys() & {"exponent_at_3_s"}}
        yield from ((law, name, found) for name, found in (law["parameters"] | more).items())


def _intervals(findings: Findings) -> Grid:
    rows = [
        [
            Cell(f"{law['family']}: {in_words(name)}"),
            Cell(interval(x), bold=law is findings["formulas"][0]),
            Cell(span(x["sampling"])),
            Cell(span(x["method"]) if x["method"] else "not measured"),
        ]
        for law, name, x in _estimates(findings)
    ]
    return Grid(
        ["", "estimate (95 % interval)", "from sampling alone", "from the method alone"], rows
    )


def _parameters(findings: Findings) -> pd.DataFrame:
    parts = [f"{part}_{end}" for part in ("sampling", "method") for end in ("low", "high")]
    columns = [
        "family",
        "share",
        "misfit",
        "neighbours",
        "parameter",
        "unit",
        "estimate",
        "low",
        "high",
        *parts,
    ]
    rows = [
        {**law, **pd.json_normalize(dict(found), sep="_").iloc[0], "parameter": name}
        | {"neighbours": law["neighbours"]["estimate"] or "all"}
        for law, name, found in _estimates(findings)
    ]
    return pd.DataFrame(rows, columns=columns)


def _recordings(findings: Findings) -> Grid:
    rows = []
    for one in findings["recordings"]:
        gains = (
            Cell(f"{x['gain']:.1f}".replace("-", "−"), f"± {x['error']:.1f}" if x["error"] else "")
            for x in one["ladder"].values()
        )
        noise = f"{100 * one['tracker']['noise']:.1f}"
        rows.append([Cell(one["name"]), Cell(f"{one['steps']:,}"), Cell(noise), *gains])
    names = [f"gain: {in_words(name)}" for name in findings["recordings"][0]["ladder"]]
    return Grid(["", "steps", "tracking noise (cm)", *names], rows)


def _ladder_latex(ladder: pd.DataFrame) -> str:
    rows = [
        [
            x["words"],
            f"${x['gain']:.1f} \\pm {x['error']:.1f}$",
            "--" if pd.isna(x["share"]) else f"${x['share']:.2f}$",
        ]
        for _, x in ladder.iterrows()
    ]
    return _tabular("lrr", ["Hypothesis", "Gain (millinats a step)", "Share"], rows)


def _formulas_latex(table: pd.DataFrame) -> str:
    rows = [
        [
            x["family"],
            f"{x['share']:.2f}",
            in_words(x["parameter"]),
            x["unit"],
            number(x["estimate"]),
            span(x),
        ]
        for _, x in table.iterrows()
    ]
    return _tabular(
        "lrllrl", ["Formula", "Share", "Parameter", "Unit", "Estimate", r"95\,\% interval"], rows
    )


def _tabular(alignment: str, headings: list[str], rows: list[list[str]]) -> str:
    """Return a table that needs no package."""
    special = re.compile("|".join(map(re.escape, _LATEX)))
    head, *body = (
        " & ".join(special.sub(lambda x: _LATEX[x[0]], cell) for cell in row) + r" \\"
        for row in [headings, *rows]
    )
    lines = (
        rf"\begin{{tabular}}{{{alignment}}}",
        r"\hline",
        head,
        r"\hline",
        *body,
        r"\hline",
        r"\end{tabular}",
    )
    return "\n".join(lines) + "\n"
