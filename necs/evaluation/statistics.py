"""The statistics that an evaluation can choose from: their tables and scoreboard figures."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from necs.core.recording import Recording
from necs.evaluation import distances, encounters, planning, scores
from necs.evaluation.scores import Score, Subject, Table
from necs.stats import density, fields, flow, groups, nearest, pairs, paths
from necs.stats.comparison import compute_displacement_errors
from necs.stats.entropy import compute_entropy
from necs.stats.kinematics import compute_kinematics
from necs.stats.likelihood import compute_likelihood
from necs.stats.modes import compute_modes
from necs.stats.motion import focal_rows, memoize
from necs.stats.pressure import compute_pressure


@dataclass(frozen=True)
class Metric:
    label: str
    prepare: Callable[[Subject], Score]
    ideal: float | None = 0.0  # None for a figure of one crowd, to be read beside the recording's
    on_recording: bool = True  # whether the recording's own value is the one to come near


@dataclass(frozen=True)
class Statistic:
    metrics: Mapping[str, Metric] = field(default_factory=dict)
    tables: Mapping[str, Callable[[Subject], pd.DataFrame]] = field(default_factory=dict)
    of_model: bool = False  # its tables come from the model, not from simulated tracks


def _of(compute: Table) -> Callable[[Subject], pd.DataFrame]:
    return lambda subject: compute(subject.simulated)


def _own(rows: pd.DataFrame) -> pd.DataFrame:
    return rows[rows["simulated"] == 1] if "simulated" in rows else rows


def _w1(label: str, table: Table, column: str) -> Metric:
    return Metric(
        f"W1 of {label}", lambda s: scores.wasserstein(s, lambda r: _own(table(r)), column)
    )


def _histogram(
    table: Table, column: str, edges: Sequence[float]
) -> Callable[[Subject], pd.DataFrame]:
    return lambda subject: fields.histogram(
        _own(table(subject.simulated))[column], np.arange(*edges)
    )


def _across(crowd: Recording) -> pd.DataFrame:
    rows = focal_rows(crowd)
    return rows.assign(across=rows["yx"[fields.long_axis(crowd.site)]])


@memoize
def _errors(subject: Subject) -> pd.DataFrame:
    return compute_displacement_errors(subject.simulated, subject.recorded)


@memoize
def _pair_counts(subject: Subject) -> pd.DataFrame:
    return pairs.compute_pair_counts(subject.simulated, seed=subject.seed)


def _pair_distribution(subject: Subject, variable: str) -> pd.DataFrame:
    return pairs.compute_pair_distribution(
        _pair_counts(subject), variable=variable, by_approach=True
    )


def _flow(subject: Subject) -> pd.DataFrame:
    counts = flow.compute_flow_counts(subject.simulated, size=subject.options.flow_cell)
    return flow.compute_edie_diagram(counts)


@memoize
def _groups(subject: Subject) -> pd.DataFrame:
    return groups.compute_groups(subject.simulated)


@memoize
def _entropy(subject: Subject) -> pd.DataFrame:
    noise = subject.options.measurement_noise
    model, segments = subject.require_model(), subject.segments
    return compute_entropy(model, segments, measurement_noise=noise, seed=subject.seed)


def _likelihood(subject: Subject) -> Score:
    table = compute_likelihood(subject.require_model(), subject.segments, seed=subject.seed)
    return scores.mean(subject, table, "nll", "steps")


@memoize
def _modes(subject: Subject) -> dict[str, pd.DataFrame]:
    options = subject.options
    return vars(
        compute_modes(
            subject.simulated,
            transient=options.transient,
            interval=options.mode_interval,
            seed=subject.seed,
        )
    )


def _mode_table(name: str) -> Callable[[Subject], pd.DataFrame]:
    return lambda subject: _modes(subject)[name]


def _mode_metric(label: str, table: str, column: str) -> Metric:
    return Metric(label, lambda s: scores.mean(s, _modes(s)[table], column), None)


@memoize
def _pressure(subject: Subject) -> pd.DataFrame:
    options = subject.options
    return _own(
        compute_pressure(
            subject.simulated, body_radius=options.body_radius, stiffness=options.stiffness
        )
    )


def _pressure_map(subject: Subject) -> pd.DataFrame:
    rows = _pressure(subject)
    return rows.groupby([rows["x"].round(), rows["y"].round()])["pressure"].mean().reset_index()


STATISTICS = {
    "classifier": Statistic(
        {"classifier_auc": Metric("Classifier AUC", scores.classifier_auc, 0.5)}
    ),
    "errors": Statistic(
        {
            "ade_m": Metric(
                "Mean position error (m)", lambda s: scores.mean(s, _errors(s), "mean", "rows")
            ),
            "fde_m": Metric(
                "Final position error (m)", lambda s: scores.mean(s, _errors(s), "final")
            ),
            "share_simulated": Metric(
                "Share of the recorded rows that are compared",
                distances.share_compared,
                None,
                False,
            ),
        }
    ),
    "velocities": Statistic(
        {
            "w1_speed": _w1("speed (m/s)", focal_rows, "speed"),
            "w1_vx": _w1("x velocity (m/s)", focal_rows, "vx"),
            "w1_vy": _w1("y velocity (m/s)", focal_rows, "vy"),
            "w1_acceleration": _w1("acceleration (m/s²)", compute_kinematics, "acceleration"),
            "mean_speed": Metric(
                "Mean speed (m/s)", lambda s: scores.mean(s, focal_rows(s.simulated), "speed"), None
            ),
        },
        {
            "velocities": _of(fields.compute_velocity_distributions),
            "acceleration": _histogram(compute_kinematics, "acceleration", (0, 4.01, 0.05)),
        },
    ),
    "fundamental_diagram": Statistic(
        {
            "w1_density": _w1("density (1/m²)", density.compute_density, "density"),
            "rms_fundamental_diagram": Metric(
                "Fundamental diagram, RMS (m/s)", distances.fundamental_diagram
            ),
        },
        {"fundamental_diagram": _of(density.compute_fundamental_diagram)},
    ),
    "velocity_field": Statistic(
        {"rms_velocity_field": Metric("Velocity field, RMS (m/s)", distances.velocity_field)},
        {"velocity_field": _of(fields.compute_velocity_field)},
    ),
    "positions": Statistic(
        {
            "w1_position": _w1("position across the site (m)", _across, "across"),
            "off_walkable": Metric(
                "Share of time off the walkable area",
                lambda s: scores.mean(s, fields.off_floor(s.simulated), "off"),
                None,
            ),
        },
        {"position_slices": _of(fields.compute_position_slices)},
    ),
    "paths": Statistic(
        {
            "w1_tortuosity": _w1("tortuosity", paths.compute_tortuosity, "tortuosity"),
            "rms_autocorrelation": Metric(
                "Transverse autocorrelation, RMS", distances.autocorrelation
            ),
        },
        {
            "tortuosity": _histogram(paths.compute_tortuosity, "tortuosity", (0.975, 1.51, 0.025)),
            "autocorrelation": _of(paths.compute_autocorrelation),
        },
    ),
    "neighbours": Statistic(
        {
            "w1_gap": _w1("distance to the nearest (m)", compute_kinematics, "gap"),
            "tv_neighbour_map": Metric("Neighbour map, total variation", distances.neighbour_map),
        },
        {"neighbour_map": _of(nearest.compute_neighbour_map)},
    ),
    "collisions": Statistic(
        {
            "contact_ratio": Metric("Time in contact, over recorded", distances.contact_ratio, 1),
            "collision_ratio": Metric("Collisions, over recorded", distances.collision_ratio, 1),
        },
        {
            "gap": _histogram(compute_kinematics, "gap", (0, 3.01, 0.05)),
            "collision_times": _of(density.compute_collision_times),
        },
    ),
    "encounters": Statistic(
        {
            "avoidance": Metric("Avoidance (0 is blind, 1 as recorded)", encounters.avoidance, 1),
            "close_share_simulated": Metric(
                "Share of passes within 0.3 m", encounters.close_share, None
            ),
            "close_share_recorded": Metric(
                "The same share in the recording",
                lambda s: encounters.close_share(s.reference),
                None,
                False,
            ),
            "w1_passing_m": Metric("W1 of passing distance (m)", encounters.passing_distance),
            "pass_ratio": Metric("Passes, over recorded", encounters.pass_ratio, 1),
            "companions_kept": Metric(
                "Companions' time together, over recorded", encounters.companions_kept, 1
            ),
        },
        {
            "passing_distances": encounters.passing_histogram,
            "companion_distances": encounters.companion_curve,
        },
    ),
    "pair_distribution": Statistic(
        {
            "power_law_exponent": Metric(
                "Exponent of E(τ)",
                lambda s: scores.refit(
                    s, _pair_counts(s), lambda t: pairs.fit_power_law(t).exponent
                ),
                None,
            )
        },
        {
            "g_distance": lambda s: _pair_distribution(s, "distance"),
            "g_time_to_collision": lambda s: _pair_distribution(s, "time_to_collision"),
            "energy": lambda s: pairs.compute_pair_distribution(_pair_counts(s)),
            "power_law_fit": lambda s: pd.DataFrame([vars(pairs.fit_power_law(_pair_counts(s)))]),
        },
    ),
    "flow": Statistic(tables={"flow": _flow}),
    "journeys": Statistic(
        {"delay_s": Metric("Delay against the shortest way at 1.34 m/s (s)", planning.delay, None)},
        {"journeys": planning.routes},
    ),
    "lines": Statistic(tables={"lines": planning.line_flows}),
    "crowding": Statistic(
        {
            "density_map_correlation": Metric(
                "Map of density, correlation", planning.map_correlation, 1
            ),
            "share_at_e_or_f": Metric(
                "Share of time at Fruin's level E or F", planning.crowded_share, None
            ),
        },
        {"density_map": planning.density_map, "service_map": planning.service_map},
    ),
    "groups": Statistic(
        {
            "share_in_groups": Metric(
                "Share of people in groups",
                lambda s: scores.mean(s, _groups(s).eval("grouped = size > 1"), "grouped", "size"),
                None,
            )
        },
        {
            "group_sizes": lambda s: groups.fit_group_sizes(_groups(s)).table,
            "group_speeds": lambda s: groups.fit_group_speeds(_groups(s)).table,
            "group_formations": lambda s: groups.compute_mean_formation(
                groups.compute_formations(s.simulated)
            ),
        },
    ),
    "likelihood": Statistic(
        {"nll": Metric("Negative log-likelihood of a step, at most (nats)", _likelihood, None)}
    ),
    "entropy": Statistic(
        {
            "entropy": Metric(
                "Entropy metric (nats)", lambda s: scores.mean(s, _entropy(s), "entropy"), None
            )
        },
        {"entropy": _entropy},
        of_model=True,
    ),
    "modes": Statistic(
        {
            "spectrum_slope": _mode_metric("Slope of the mode spectrum", "summary", "slope"),
            "modes_above_noise": _mode_metric(
                "Modes above the random level", "summary", "above_random"
            ),
            "rattler_share": _mode_metric("Share of rattlers", "people", "rattler"),
        },
        {
            f"mode_{name}": _mode_table(name)
            for name in ("summary", "spectrum", "shapes", "correlation", "people")
        },
    ),
    "pressure": Statistic(
        {
            "mean_pressure": Metric(
                "Mean pressure (1/s²)", lambda s: scores.mean(s, _pressure(s), "pressure"), None
            )
        },
        {"pressure": _pressure_map},
    ),
}
METRICS = {
    name: metric for statistic in STATISTICS.values() for name, metric in statistic.metrics.items()
}
