"""Test the laboratory on laws drawn at random, as a user would meet them.

Each law moves a crowd through an ordinary concourse. An ensemble with the settings of a shipped
preset learns from the tracks alone, and is probed beside the true law. Finished runs in the output
folder are used again. Laws 0, 100 to 102 and 117 served to develop the probes and the preset, so do
not score those.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import necs
from necs.probes.law.sample import LawLab, Sample, draw_setups
from necs.probes.running import PUBLISHED_SPEEDS
from necs.probes.verdict import SUPPORTED
from random_laws import Law, draw_law, no_law, record
from study import launch

PROBES = (
    "counterflow",
    "avoidance_field",
    "parallel_field",
    "companion_field",
    "nbody",
    "crowd_gap",
    "law",
)
ANGLE_TOLERANCE, EXPONENT_TOLERANCE = 5.0, 0.3
SET_UPS = 3000
STRONG = 0.1  # of a probe's largest true value; a relative width means nothing where it is zero


def train(law: Law, out: Path, options: argparse.Namespace) -> list[necs.Simulator]:
    data = necs.Dataset.from_recording(record(law, options.minutes))
    model, members = necs.build_model(options.model, data), options.members
    # Validation only fills the log, and would take a fifth of the time.
    return necs.train_ensemble(model, data, members=members, out=out / "ensemble", validations=1)


def shares_of_force(law: Law, learned: list[necs.Simulator]) -> dict[str, float]:
    """Return the slope of the members' mean force against the true one, in set-ups of `law`."""
    setups = draw_setups(learned[0].experience.by_speed, SET_UPS, np.random.default_rng(0))
    found = Sample.mean_of([LawLab(member).one_more(setups, 0) for member in learned])
    true = LawLab(law.simulator(), step=learned[0].fixed_step).one_more(found.setups, 0).force
    mean = found.force.to(true)
    fits = (mean + true).isfinite().all(1)
    along, across = ((mean * true)[fits].sum(0) / true[fits].square().sum(0)).tolist()
    return {"share along": round(along, 2), "share across": round(across, 2)}


def probe(law: Law, learned: list[necs.Simulator], out: Path) -> dict[str, necs.ProbeResult]:
    simulators = {"learned": learned, "true law": law.simulator()}
    paces = {name: {"speed": speed} for name, speed in PUBLISHED_SPEEDS.items()}
    probes = {name: necs.load_probe(name, **paces.get(name, {})) for name in PROBES}
    results = {name: necs.run_probe(one, simulators) for name, one in probes.items()}
    necs.write_probe_results(list(results.values()), out / "probes")
    return results


def supported_points(result: necs.ProbeResult) -> pd.DataFrame:
    """Return whether each supported point's interval holds the truth, and its relative width."""
    learned, true = (x.reset_index() for _, x in result.table.groupby("simulator", sort=False))
    truth = true["value"].where(learned["supported"])
    points = {
        "probe": result.probe.name,
        "held": truth.between(learned["ci_low"], learned["ci_high"]),
        "width": (learned["ci_high"] - learned["ci_low"]) / 2 / truth.abs(),
        "strong": truth.abs() >= STRONG * truth.abs().max(),
    }
    return pd.DataFrame(points)[truth.notna()]


def wrong_findings(law: Law, results: dict[str, necs.ProbeResult]) -> list[str]:
    """Return the supported findings that contradict the law."""
    summaries = {name: result.summary["learned"] for name, result in results.items()}
    if law.form is None:
        summaries |= summaries["law"]["answers"]
        return [name for name, found in summaries.items() if found["verdict"] == SUPPORTED]
    fitted = summaries.pop("law")
    claims = [(name, found) for name, found in summaries.items() if found["verdict"] == SUPPORTED]
    wrong = [
        name
        for name, found in claims
        if not _view_holds(law, found) or not _limit_holds(law, found) or _attracts(found)
    ]
    holds = {"form": _form_holds, "view": _view_holds, "saturation": _limit_holds}
    return wrong + [
        f"law: {question}"
        for question, answer in fitted["answers"].items()
        if answer["verdict"] == SUPPORTED and not holds[question](law, fitted)
    ]


def _form_holds(law: Law, found: dict[str, Any]) -> bool:
    exponent = found["exponent"]
    close = exponent is None or abs(exponent - (law.exponent or 0)) <= EXPONENT_TOLERANCE
    return found["form"] == law.form and close


def _view_holds(law: Law, found: dict[str, Any]) -> bool:
    truth = law.half_angle or 180
    if (angle := found.get("half_angle_deg")) is not None:
        return abs(angle - truth) <= ANGLE_TOLERANCE
    if found.get("family", {}).get("view"):
        low, high = found["intervals"]["half_angle"]
        return law.half_angle is not None and low <= truth <= high
    return (found.get("least_half_angle_deg") or 0) <= truth


def _limit_holds(law: Law, found: dict[str, Any]) -> bool:
    if (size := found.get("saturation_size")) is not None:
        return law.top_k is not None and abs(size - law.top_k) <= 1
    if found.get("family", {}).get("top_k"):
        return law.top_k is not None
    return (found.get("least_saturation_size") or 0) <= (law.top_k or float("inf"))


def _attracts(found: dict[str, Any]) -> bool:
    """None of the laws does."""
    return found.get("finding") == "ellipse"


def score(name: str, law: Law, results: dict[str, necs.ProbeResult]) -> dict[str, Any]:
    found = results["law"].summary["learned"]
    family = {"form": law.form, "view": bool(law.half_angle), "top_k": bool(law.top_k)}
    return {
        "law": name,
        "truth": f"{law.model} {law.options}",
        "finding": found["finding"],
        "right form": found.get("form") == law.form,
        "right family": found.get("form") == law.form and found.get("family", family) == family,
        **{key: found.get(key) for key in ("share_explained", "exponent", "half_angle_deg")},
        "wrong": ", ".join(wrong_findings(law, results)),
    }


def summarise(points: pd.DataFrame) -> pd.DataFrame:
    """Return the share of the intervals that hold the truth, and their median relative width."""
    rows = pd.concat([points, points.assign(probe="all")])
    rows["if_not_zero"] = rows["width"].where(np.isfinite(rows["width"]))
    rows["if_strong"] = rows["if_not_zero"].where(rows["strong"])
    widths = {name: (name, "median") for name in ("width", "if_not_zero", "if_strong")}
    return rows.groupby("probe").agg(points=("held", "size"), held=("held", "mean"), **widths)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("laws", nargs="*", default=[*map(str, range(1, 9)), "none"])
    parser.add_argument("--out", type=Path, default=Path("outputs/recover_random_laws"))
    parser.add_argument("--model", default="necs", help="the preset to train")
    parser.add_argument("--minutes", type=int, default=14, help="of each recording")
    parser.add_argument("--members", type=int, default=3)
    options, scores, points = parser.parse_args(), [], []
    for name in options.laws:
        law = no_law() if name == "none" else draw_law(int(name))
        learned = train(law, options.out / name, options)
        results = probe(law, learned, options.out / name)
        scores.append(
            score(name, law, results) | (shares_of_force(law, learned) if law.form else {})
        )
        points += [supported_points(x).assign(law=name) for x in results.values() if law.form]
        print(scores[-1], flush=True)
    pd.DataFrame(scores).to_csv(options.out / "laws.csv", index=False)
    if points:
        table = pd.concat(points)
        table.to_csv(options.out / "points.csv", index=False)
        print(summarise(table).round(2))


if __name__ == "__main__":
    launch(main)
