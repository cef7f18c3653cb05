"""The people of the training split: where they really come and go, and how each has walked."""

from dataclasses import dataclass
from itertools import chain

import numpy as np
import pandas as pd
import shapely
import torch
from scipy.spatial import cKDTree

from necs.crowd import Segment
from necs.data.dataset import Dataset, several_names, subsets
from necs.errors import NecsError, UnsupportedError
from necs.geometry.corners import unit
from necs.geometry.routes import Routes
from necs.geometry.site import Site
from necs.recording import Recording
from necs.stats.group_detection import detect_groups

XY, VELOCITY = ["x", "y"], ["vx", "vy"]
_SETTLING = 1.6  # s over which the velocity at an end is taken
_EDGE = 1.5  # m from an exit, or of walking on until the floor ends
_LOST = 8.0  # s for which a tracker may lose somebody whose pieces are still joined
_BRIEF = 3.0  # s, the same if one of the pieces is at the edge
_MISS, _DRIFT = 0.4, 0.3  # m, and m more for each second lost, by which two pieces may not meet
_ALIKE = 0.8  # m/s by which their velocities may differ
_AROUND = 2.0  # m, and 60 degrees of heading, within which starts and ends are counted
_SIGNIFICANT = 2.5  # standard deviations
_ENDING = 0.1  # tracks that end around an exit for each metre walked there, at least
_SHORTEST = 1.5  # m that a passenger gets from their start
_MOST_ROWS = 3_000_000  # that are read; they hold many hours of a busy station
_MOST_TIME = 7 * 24 * 3600.0  # s that are read, which a scenario can still hold
_LONGEST_LULL = 1800.0  # s; if nobody is seen for longer, the recording is taken to have stopped
STANDING = 0.25  # m/s
_UNSEEN = 3.0  # s between two rows, beyond which a person was out of view
_STANDS = 3.0  # s of standing that mark the place of a stop
_LINGERS, _OF_WALK = 6.0, 0.3  # a visitor takes that many s longer, and that share, than the walk
_LARGEST_GROUP = 5


def track_ends(table: pd.DataFrame, site: Site) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the start and the end of each id's track, as `t, x, y, vx, vy, censored, at_edge`.

    An end is `censored` if the recording begins or stops there. It is `at_edge` beside an exit, or
    where the person has just come onto the floor or is about to leave it.
    """
    starts = _end(table, "opens", site, outwards=-1)
    return starts, _end(table[::-1], "closes", site, outwards=1)


def _end(table: pd.DataFrame, censored: str, site: Site, outwards: int) -> pd.DataFrame:
    tracks = table.groupby("id")
    end = tracks[["t", *XY, censored]].first().rename(columns={censored: "censored"})
    soon = (table["t"] - tracks["t"].transform("first")).abs() <= _SETTLING + 1e-6
    inner = table[soon | (tracks.cumcount() < 2)].groupby("id")[["t", *XY]].last()
    end[VELOCITY] = (inner[XY] - end[XY]).div(inner["t"] - end["t"], axis=0).fillna(0)
    position = end[XY].to_numpy()
    beyond = position + outwards * _EDGE * _heading(end)
    at_edge = ~shapely.contains_xy(shapely.Polygon(site.walkable.exterior), *beyond.T)
    for way_out in site.exits:
        at_edge |= shapely.dwithin(way_out, shapely.points(position), _EDGE)
    return end.assign(at_edge=at_edge)


def _heading(ends: pd.DataFrame) -> np.ndarray:
    velocity = ends[VELOCITY].to_numpy()
    return unit(velocity)


def join_pieces(table: pd.DataFrame, site: Site) -> pd.DataFrame:
    """Give one id to pieces of track of which one goes on where and when the other would be."""
    starts, ends = (x[~x["censored"]] for x in track_ends(table, site))
    starts = starts.sort_values("t")
    earlier, later = _might_follow(ends, starts)
    a, b = ends.iloc[earlier], starts.iloc[later]
    lost = b["t"].to_numpy() - a["t"].to_numpy()
    before, after = a[VELOCITY].to_numpy(), b[VELOCITY].to_numpy()
    miss = np.hypot(*(b[XY].to_numpy() - a[XY].to_numpy() - lost[:, None] * (before + after) / 2).T)
    fits = (miss < _MISS + _DRIFT * lost) & (np.hypot(*(after - before).T) < _ALIKE)
    # Near the edge, it is more likely that one person has left and another has come.
    at_edge = a["at_edge"].to_numpy(dtype=int) + b["at_edge"].to_numpy(dtype=int)
    fits &= at_edge <= (lost <= _BRIEF)
    order = np.flatnonzero(fits)[miss[fits].argsort()]
    follows: dict[int, int] = {}
    continued: set[int] = set()
    for old, new in zip(a.index[order], b.index[order], strict=True):
        if old not in continued and new not in follows:
            follows[new] = old
            continued.add(old)
    person = np.arange(table["id"].max() + 1)
    for piece in starts.index[starts.index.isin(follows)]:  # in the order of time
        person[piece] = person[follows[piece]]
    return table.assign(id=person[table["id"]]).sort_values(["id", "t"], ignore_index=True)


def _might_follow(ends: pd.DataFrame, starts: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows `[E]` of ends, and of starts that come soon after and about on their way."""
    half, velocity = _LOST / 2, ends[VELOCITY].to_numpy()
    middle = np.column_stack([ends[XY].to_numpy() + half * velocity, ends["t"] + half])
    reach = _MISS + (_DRIFT + _ALIKE / 2) * _LOST + half * np.hypot(*velocity.T)
    tree = cKDTree(starts[[*XY, "t"]].to_numpy())
    found = tree.query_ball_point(middle, np.hypot(reach, half), return_sorted=True)
    earlier = np.repeat(np.arange(len(ends)), [len(rows) for rows in found])
    later = np.fromiter(chain.from_iterable(found), int, len(earlier))
    ended, began = ends["t"].to_numpy()[earlier], starts["t"].to_numpy()[later]
    soon = (ended < began) & (began <= ended + _LOST)
    return earlier[soon], later[soon]


def judge_ends(table: pd.DataFrame, site: Site) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return `track_ends` with `real` for a passenger's entry or exit.

    Away from the edge, a tracker that breaks tracks begins about as many as it ends, with the same
    heading. An entrance is where significantly more begin, and an exit is where more end. But if
    most people walk on from there, the others were lost.
    """
    starts, ends = track_ends(table, site)
    away = table[XY] - table.groupby("id")[XY].transform("first")
    walks = np.hypot(away["x"], away["y"]).groupby(table["id"]).max() >= _SHORTEST
    starts["real"], ends["real"] = (walks & ~one["censored"] for one in (starts, ends))
    begun, ended = starts[starts["real"]], ends[ends["real"]]
    enters = _exceeds(_around(begun, begun), _around(begun, ended))
    leaves = _exceeds(ending := _around(ended, ended), _around(ended, begun))
    leaves &= ending >= _ENDING * _around(ended, _every_metre(table))
    starts.loc[begun.index, "real"] = enters | begun["at_edge"]
    ends.loc[ended.index, "real"] = leaves | ended["at_edge"]
    return starts, ends


def _around(here: pd.DataFrame, others: pd.DataFrame) -> np.ndarray:
    """Return how many `others` are near each row of `here`, with a similar heading."""
    own, all_others = (np.hstack([rows[XY] / _AROUND, _heading(rows)]) for rows in (here, others))
    return np.asarray(cKDTree(all_others).query_ball_point(own, 1, return_length=True))


def _exceeds(count: np.ndarray, other: np.ndarray) -> np.ndarray:
    return count - other > np.maximum(_SIGNIFICANT * np.sqrt(count + other), count / 2)


def _every_metre(table: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each metre that was walked, with the stride in place of a velocity."""
    stride = table.groupby("id")[XY].diff().fillna(0)
    metres = np.hypot(stride["x"], stride["y"]).cumsum() // 1
    return table.assign(vx=stride["x"], vy=stride["y"])[metres.diff() > 0]


@dataclass(frozen=True, eq=False)
class TrainingTracks:
    """Stretches of unbroken recording, laid end to end on a clock that starts at 0."""

    # id, t, x, y, group, and whether a row is in its stretch's first or last frame: opens, closes
    table: pd.DataFrame
    source: str  # names the recordings that they are from
    duration: float  # s
    stretches: int
    is_cut_short: bool  # whether the split goes on
    quiet: float  # s of the duration that lie between segments, with nobody in view
    is_selected: bool  # whether `data.selection` has dropped segments, with the people in them


def training_tracks(data: Dataset) -> TrainingTracks:
    """Return the measured rows. Goals are not read, as they may lie in a later split."""
    if len(subsets(data, "train")) > 1:
        raise NecsError("a scenario has one site, so give one source in place of data=several")
    segments, tables = data.split("train"), []
    is_selected = any("data.selection." in line for line in data.summary().values())
    frames = rows = stretch = quiet = 0
    before, sources = None, set()
    for segment in segments:
        if before is not None:
            # A window with nobody in it is no segment, but rates must count its time.
            lull = round((segment.start - before.end) / data.step) - 1
            longest = 0 if is_selected else _LONGEST_LULL
            if segment.source == before.source and 0 <= lull * data.step <= longest:
                frames, quiet = frames + lull, quiet + lull
            else:
                stretch += 1
        table = _rows(segment)
        sources.add(segment.source)
        tables.append(table.assign(frame=table["frame"] + frames, stretch=stretch))
        frames, rows, before = frames + len(segment.tracks), rows + len(table), segment
        if rows > _MOST_ROWS or frames * data.step > _MOST_TIME:
            break
    table = pd.concat(tables, ignore_index=True)
    frame = table.groupby("stretch")["frame"]
    table = table.assign(
        id=table.groupby(["stretch", "id"]).ngroup(),
        t=(table["frame"] * data.step).round(6),
        group=table.groupby(["stretch", "group"]).ngroup().where(table["group"] >= 0, -1),
        # A track gets its first velocity, and so its first row, a frame after it is first seen.
        opens=table["frame"] <= frame.transform("min") + 1,
        closes=table["frame"] >= frame.transform("max") - 1,
    )
    table = table.drop_duplicates(["id", "t"]).sort_values(["id", "t"], ignore_index=True)
    columns = ["id", "t", "x", "y", "group", "opens", "closes"]
    duration = round(frames * data.step, 6)
    return TrainingTracks(
        table[columns],
        several_names(sorted(sources)),
        duration,
        stretch + 1,
        len(tables) < len(segments),
        quiet * data.step,
        is_selected,
    )


def _rows(segment: Segment) -> pd.DataFrame:
    frame, person = np.nonzero(segment.tracks.measured.numpy())
    x, y = segment.tracks.position.double().numpy()[frame, person].T
    group = segment.tracks.people.group.numpy()[person]
    return pd.DataFrame({"id": segment.ids[person], "frame": frame, "x": x, "y": y, "group": group})


def describe_people(table: pd.DataFrame, site: Site) -> pd.DataFrame:
    """Return `seen, speed, visits, stop_x, stop_y, walk, stay, stood` for each id, in s and m.

    `speed` is the mean while walking. Someone `visits` if they take clearly longer than the
    shortest way would at that speed. Their stop is where they stood, or else the far point of their
    detour, and their `stay` is the time that the `walk` by way of it leaves over.
    """
    person, tracks = table["id"], table.groupby("id")
    time, stride = tracks["t"].diff(), np.hypot(tracks["x"].diff(), tracks["y"].diff())
    seen = time <= max(_UNSEEN, 1.5 * time.median())
    stands = seen & (stride < STANDING * time)
    walks = seen & ~stands
    speed = (stride * walks).groupby(person).sum() / (time * walks).groupby(person).sum()
    speed = speed.fillna(STANDING)
    # Time out of view counts only as far as it was needed to get on.
    taken = time.where(seen, np.minimum(time, stride / person.map(speed))).groupby(person).sum()
    start, end = tracks[XY].first().to_numpy(), tracks[XY].last().to_numpy()
    stop = _stops(table, time * stands)
    direct = _walk(site, start, end) / speed
    by_stop = (_walk(site, start, stop) + _walk(site, stop, end)) / speed
    return pd.DataFrame(
        {
            "seen": (time * seen).groupby(person).sum(),
            "speed": speed,
            "visits": taken - direct > np.maximum(_LINGERS, _OF_WALK * direct),
            "stop_x": stop[:, 0],
            "stop_y": stop[:, 1],
            "walk": by_stop,
            "stay": (taken - by_stop).clip(lower=0),
            "stood": (time * stands).groupby(person).sum(),
        }
    )


def _stops(table: pd.DataFrame, standing: pd.Series) -> np.ndarray:
    """Return one row's position `[P, 2]` for each id, given the time spent `standing` at each."""
    person, position = table["id"], table[XY]
    ends = (position - position.groupby(person).transform(end) for end in ("first", "last"))
    detour = sum(np.hypot(away["x"], away["y"]) for away in ends)
    off_centre = (
        position - position[standing > 0].groupby(person).median().reindex(person).to_numpy()
    )
    central = -np.hypot(off_centre["x"], off_centre["y"])
    score = central.where(standing.groupby(person).transform("sum") >= _STANDS, detour)
    return position.loc[score.groupby(person).idxmax()].to_numpy()


def _walk(site: Site, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    here, there = (torch.tensor(points, dtype=torch.float32) for points in (start, end))
    return Routes.of(site, here).towards(here, there)[1].double().numpy()


def group_sizes(table: pd.DataFrame, site: Site, source: str) -> tuple[pd.Series, str]:
    """Return the size of each id's group, and how the groups were found."""
    group, how = table.groupby("id")["group"].first(), "as labelled in the recording"
    if (group < 0).all():
        try:
            found = detect_groups(Recording(table[["id", "t", *XY]], site, source))
            group, how = found.set_index("id")["group"], "as told from the tracks"
            # In a stream, strangers keep pace with each other, and chain up into large groups.
            group = group.where(group.map(group.value_counts()) <= _LARGEST_GROUP, -1)
        except UnsupportedError as error:
            how = f"since {error}"
    size = group.map(group.value_counts()).where(group >= 0, 1)
    return size.clip(upper=_LARGEST_GROUP), how
