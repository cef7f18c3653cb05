"""The figures of NeCS (Minartz et al. 2025) on any data set, with temperature and the hybrid force.

    python experiments/minartz.py grand_central path=FOLDER
    python experiments/minartz.py file path=tracks.csv frame_rate=10 --models runs/seeds

Figures 1C, 1D, 2 and A1 are written to evaluation/, and Figures 1E and 3 to probes/.
"""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import pandas as pd
import yaml

import necs
from necs.probes.running import PUBLISHED_SPEEDS
from study import Study, arguments, launch

DISTANCES = {  # the paper finds by eye that these agree with the recording
    "w1_vx": "1C: x velocity, W1 in m/s",
    "rms_fundamental_diagram": "1D: fundamental diagram, RMS in m/s",
    "rms_velocity_field": "2A: velocity field, RMS in m/s",
    "w1_position": "2B: positions, W1 in m",
    "w1_tortuosity": "2C: tortuosity, W1",
    "rms_autocorrelation": "2C: autocorrelation, RMS",
    "tv_neighbour_map": "2D: nearest neighbour, total variation",
}
UNUSED = ("classifier", "errors", "pair_distribution", "flow", "groups", "likelihood")
BEYOND_THE_PAPER = ("encounters", "journeys", "crowding")  # which --quick leaves out too
PROBES = [  # name, options, finding, the figure of its summary, and the paper's value if it has one
    ("counterflow", {}, "3B: passing distance in m", "passing_distance_m", 0.75),
    ("avoidance_field", {}, "3C: cone of avoidance in degrees", "half_angle_deg", 26.6),
    # The paper's neighbour alongside may be either, since its model is told no destinations.
    ("parallel_field", {}, "3D: half-width of a stranger's ellipse in m", "half_width_m", None),
    ("companion_field", {}, "3D: half-width of a companion's ellipse in m", "half_width_m", None),
    ("nbody", {}, "1E, 3E: saturation size, lattice", "saturation_size", 12),
    ("nbody", {"layout": "gaussian"}, "3E: saturation size, cloud", "saturation_size", 12),
    ("crowd_gap", {}, "3F: field of view in degrees", "half_angle_deg", 26.6),
]


def train_seeds(study: Study, data: necs.Dataset, model: str) -> Path:
    """Train an ensemble, or go on with the one that an earlier call left."""
    for seed in range(1 if study.quick else 3):
        budget = {"max_steps": 2, "validations": 1} if study.quick else {}
        has_energy = model.startswith("necs_")
        recipe = {"inversion": {"rounds": 1, "steps": 1000}} if study.quick and has_energy else {}
        learner = necs.build_model(model, data, seed=seed, training=recipe)
        necs.train(learner, data, out=study.out / "models" / str(seed), seed=seed, **budget)
    return study.out / "models"


def validate(study: Study, data: necs.Dataset, run: Path) -> None:
    models = {"learned": necs.load_simulator(run)}
    models["temperature 0"] = necs.load_simulator(run, temperature=0)
    with suppress(necs.NecsError):  # the default model has no such force to switch on
        models["hybrid force"] = necs.load_simulator(run, short_range_force=True)
    models["straight"] = necs.load_simulator("straight", slow_entry=0)
    skipped = dict.fromkeys(UNUSED + BEYOND_THE_PAPER if study.quick else UNUSED, False)
    result = necs.evaluate(models, data.split("test"), statistics=skipped)
    necs.write_evaluation(result, study.out / "evaluation")
    print(result.protocol)
    board = result.scoreboard.set_index(["simulator", "figure"])
    for figure, finding in DISTANCES.items():
        value, floor = board.loc[("learned", figure), ["value", "noise_floor"]]
        naive = board.loc[("straight", figure), "value"]
        # The floor is generous. Where even walking straight keeps below it, it proves nothing.
        holds = value <= floor if naive > floor or value > floor else None
        measured = f"{value:.3f}; noise floor {floor:.3f}; straight {naive:.3f}"
        study.add(finding, "agrees", measured, holds)
    temperature(study, result)
    collisions(study, board.xs("collision_ratio", level="figure"))


def collisions(study: Study, ratios: pd.DataFrame) -> None:
    def interval(name: str) -> str:
        return "{value:.2f} [{ci_low:.2f}, {ci_high:.2f}]".format(**ratios.loc[name])

    low = ratios.loc["learned", "ci_low"]
    excess = None if pd.isna(low) else low > 1
    study.add("A1: collisions over the recorded", "far above 1", interval("learned"), excess)
    if "hybrid force" in ratios.index:
        mended = 0.8 <= ratios.loc["hybrid force", "value"] <= 1.25 if excess else None
        study.add("A1: with the hybrid force", "about 1", interval("hybrid force"), mended)


def temperature(study: Study, result: necs.Evaluation) -> None:
    effects = {  # how each is read from a table, and which way the paper sees it move
        "mean tortuosity": (
            "tortuosity",
            lambda x: x["value"] @ x["density"] / x["density"].sum(),
            -1,
        ),
        "mean autocorrelation": ("autocorrelation", lambda x: x["correlation"].iloc[1:4].mean(), 1),
        "peak of the neighbour map": ("neighbour_map", lambda x: x["density"].quantile(0.99), 1),
    }
    for finding, (name, read, sign) in effects.items():
        rows = result.tables.get(name, pd.DataFrame({"simulator": []})).groupby("simulator")
        values = pd.Series({who: read(x) for who, x in rows}, dtype=float)
        warm, cold, real = values.reindex(["learned", "temperature 0", "recorded"])
        measured = f"{warm:.3f} → {cold:.3f}; recorded {real:.3f}"
        holds = None if pd.isna(cold - warm) else sign * (cold - warm) > 0
        study.add(f"Temperature 0: {finding}", "rises" if sign > 0 else "falls", measured, holds)


def experiment(study: Study, models: Path) -> None:
    simulators = {"learned": necs.load_ensemble(models)}
    simulators |= {
        name: necs.load_ensemble(name) for name in ("isotropic_force", "topk_vision_force")
    }
    results = []
    for name, options, finding, figure, published in PROBES[4:5] if study.quick else PROBES:
        fewer = {"samples": 50} if study.quick else {}
        probe = necs.load_probe(name, **{"speed": PUBLISHED_SPEEDS[name]} | options | fewer)
        results.append(necs.run_probe(probe, simulators))
        summary = results[-1].summary["learned"]
        value, verdict = summary.get(figure), summary["verdict"]
        holds = value is not None and (published is None or abs(value / published - 1) <= 0.25)
        found = summary.get("finding", "none") if value is None else f"{value:.3g}"
        measured = f"{found} ({verdict}: {summary['reason']})"
        study.add(
            finding, str(published or "found"), measured, holds if verdict == "supported" else None
        )
    necs.write_probe_results(results, study.out / "probes")


def main(argv: Sequence[str] | None = None) -> pd.DataFrame:
    parser = arguments("minartz", __doc__)
    parser.add_argument("data", help="a preset of conf/data")
    parser.add_argument("changes", nargs="*", metavar="key=value", help="its keys, and site=")
    parser.add_argument("--model", default="necs", help="the preset to train three seeds of")
    parser.add_argument("--models", type=Path, help="a run or a sweep to take instead")
    options = parser.parse_args(argv)
    study, pairs = Study(options), (change.partition("=") for change in options.changes)
    data = necs.load_data(options.data, **{key: yaml.safe_load(value) for key, _, value in pairs})
    models = options.models or train_seeds(study, data, options.model)
    validate(study, data, models / "0" if (models / "0").is_dir() else models)
    experiment(study, models)
    return study.finish()


if __name__ == "__main__":
    launch(main)
