import hashlib
import json
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch

import necs
from necs.cli import main
from necs.data.dataset import fingerprint
from necs.data.eindhoven import streaming
from necs.files.settings import read_preset
from prepare_eindhoven import train_load
from tests.builders import SHALLOW
from tests.stored import make

TABLE = pd.concat(pd.DataFrame(train_load(number)) for number in range(2)).reset_index(drop=True)
NAME = "Eindhoven_centraal_trajectories_days_{}.parquet"
PAPER = {key: read_preset("data", "eindhoven")[key] for key in ("cleaning", "step", "selection")}


@pytest.fixture(autouse=True)
def small_buckets(monkeypatch):
    monkeypatch.setattr(streaming, "BUCKET_ROWS", 20_000)


@pytest.fixture
def load(tmp_path):
    def load(table=None, **changes):
        if table is not None:
            table.to_parquet(tmp_path / NAME.format("01_10"), index=False)
        return necs.load_data("eindhoven", path=tmp_path, cache=tmp_path / "cache", **changes)

    return load


@pytest.fixture
def runs(monkeypatch):
    """Counts the preparations."""
    calls, run = [], streaming.Stream.run
    monkeypatch.setattr(streaming.Stream, "run", lambda *given: calls.append(1) or run(*given))
    return calls


def entries(folder):
    return sorted((folder / "cache").glob("*/manifest.json"))


@pytest.mark.parametrize("order", ["person", "time", "shuffled"])
def test_streaming_gives_what_reading_into_memory_gives(load, tmp_path, order):
    gappy = TABLE.drop(index=[*range(100, 112), *range(5000, 5040)])
    rows = {"person": gappy, "time": gappy.sort_values("time_ms")}
    streamed = load(rows.get(order, gappy.sample(frac=1, random_state=0)))
    file = tmp_path / NAME.format("01_10")
    whole = necs.load_data("file", path=file, site="platform", segment_length=60, **PAPER)
    assert len(whole.split("all")) > 4
    for key in ("Cleaning", "Split train", "Split test"):
        assert streamed.summary()[key] == whole.summary()[key]
    for ours, theirs in zip(streamed.split("all"), whole.split("all"), strict=True):
        assert (ours.start, ours.ids.tolist()) == (theirs.start, theirs.ids.tolist())
        for name in ("position", "velocity", "present", "measured"):
            assert torch.equal(getattr(ours.tracks, name), getattr(theirs.tracks, name))
        assert ours.tracks.between.shape[2] == 9
        assert torch.allclose(ours.tracks.between, theirs.tracks.between, atol=1e-5)
        for name in ("goal", "simulated", "key"):
            assert torch.equal(*(getattr(x.tracks.people, name) for x in (ours, theirs)))


def test_tracks_without_jitter_keep_the_fingerprint_of_the_first_release(tmp_path):
    folder = Path(__file__).parents[1] / "stored/v1"
    stored = make.load(folder, shutil.copytree(folder / "cache", tmp_path / "old"))
    assert fingerprint(make.load(folder, tmp_path / "new")) == fingerprint(stored)


def test_jitter_splits_no_streamed_track(load):
    jittery = TABLE.copy()
    jittery.loc[50, "y_position_mm"] += 800
    assert " 0 jumps" in load(jittery).summary()["Cleaning"]
    assert " 2 jumps" in load(cleaning={"jump_window": 0}).summary()["Cleaning"]


def test_the_cache_follows_content_and_settings_not_names(load, tmp_path, runs):
    load(TABLE)
    (tmp_path / NAME.format("01_10")).rename(tmp_path / NAME.format("11_20"))
    load(shares=[0.5, 0.25, 0.25])
    assert len(runs) == 1
    (tmp_path / NAME.format("11_20")).unlink()
    load(TABLE.eval("y_position_mm = y_position_mm + 1"))
    load(step=2)
    assert len(runs) == 3


def test_files_follow_each_other_and_days_choose_among_them(load, tmp_path):
    later = TABLE.eval("time_ms = time_ms + 864_000_000")
    later.to_parquet(tmp_path / NAME.format("11_20"))
    data = load(TABLE)
    assert np.diff([segment.start for segment in data.split("all")]).min() > 0
    assert len(data.split("all")) == 2 * len(load(days=[12, 15]).split("all"))
    with pytest.raises(necs.NecsError, match="no Parquet file of days 21 to 60"):
        load(days=[21, 60])


def test_an_interrupted_or_damaged_cache_is_made_again(load, tmp_path, monkeypatch, warnings):
    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(streaming, "cut", interrupt)
        with pytest.raises(KeyboardInterrupt):
            load(TABLE)
    assert entries(tmp_path) == []
    expected = load().split("all")[0].tracks.position
    entry = entries(tmp_path)[0].parent
    shutil.copytree(entry, entry.with_suffix(".partial"))  # as a killed run leaves it
    (entry / "rows.bin").write_bytes(bytes((entry / "rows.bin").stat().st_size))
    assert torch.equal(load().split("all")[0].tracks.position, expected)
    assert "is damaged" in warnings()
    assert entries(tmp_path) == [entry / "manifest.json"]


def test_a_newer_cache_is_left_alone(load, tmp_path):
    load(TABLE)
    entries(tmp_path)[0].write_text(json.dumps({"format_version": 99}))
    with pytest.raises(necs.NecsError, match="upgrade necs"):
        load()


def test_two_runs_at_once_prepare_once(load, tmp_path, runs):
    TABLE.to_parquet(tmp_path / NAME.format("01_10"))
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(lambda _: load().summary(), range(2))
    assert (first, len(runs)) == (second, 1)


@pytest.mark.parametrize(
    ("table", "message", "mendable"),
    [
        (pd.concat([TABLE, TABLE[7:8].assign(x_position_mm=0)]), f"8 and {len(TABLE) + 1} ", True),
        (TABLE.assign(time_ms=TABLE["time_ms"].drop(30_000)), "row 30001 lacks", True),
        (pd.concat([TABLE[:1].assign(time_ms=2**40), TABLE]), "or 1 a stray", False),
        (TABLE.drop(columns="time_ms"), "no column of numbers called time_ms", False),
        (TABLE[:0], "no positions", False),
    ],
)
def test_bad_rows_are_named(load, table, message, mendable):
    with pytest.raises(necs.NecsError, match=f"01_10.parquet: .*{message}"):
        load(table)
    if mendable:
        assert f"{len(table) - 1:,} rows" in load(bad_rows="drop").summary()["Data"]


def test_a_truncated_file_is_named(load, tmp_path):
    (tmp_path / NAME.format("01_10")).write_bytes(TABLE.to_parquet()[:-100])
    with pytest.raises(necs.NecsError, match=r"01_10.parquet is cut short"):
        load()


@pytest.fixture
def zenodo(monkeypatch):
    """A server on loopback. It spoils as many answers for a path as `faults` says."""
    files = {NAME.format(days): TABLE.to_parquet() for days in ("01_10", "11_20")}
    files["../days_01_10.parquet"] = b"a name that would leave the folder"

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            name = self.path[1:]
            server.asked.append(name)
            spoilt = server.asked.count(name) <= server.faults.get(name, 0)
            body = files.get(name, json.dumps({"files": listing}).encode())
            self.send_response(429 if spoilt and name == "record" else 200)
            self.send_header("Content-Length", len(body))
            self.end_headers()
            self.wfile.write(body[::-1] if spoilt else body)

        def log_message(self, *_):
            pass

    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    address = f"http://127.0.0.1:{server.server_port}/"
    server.record, server.asked, server.faults = address + "record", [], {}
    listing = [
        {"key": k, "checksum": f"md5:{hashlib.md5(v).hexdigest()}", "links": {"self": address + k}}
        for k, v in files.items()
    ]
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    monkeypatch.setattr("time.sleep", lambda _: None)
    threading.Thread(target=server.serve_forever, args=(0.01,)).start()
    yield server
    server.shutdown()
    server.server_close()


def test_a_download_retries_resumes_and_trains(zenodo, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    name = NAME.format("01_10")
    zenodo.faults = {"record": 1, name: 2}
    command = ["download", "data=eindhoven", f"data.record={zenodo.record}", "data.days=[3,4]"]
    assert main([*command, "out=tracks"]) == main([*command, "out=tracks"]) == 0
    assert zenodo.asked == ["record"] * 2 + [name] * 3 + ["record"]
    small = ["model.width=8", "model.message_width=8", "model.training.batch_size=1"]
    small += [f"model.layers.{stage}=1" for stage in SHALLOW["layers"]]
    data = ["data=eindhoven", "data.path=tracks", "data.cache=cache", "trainer.max_steps=1"]
    assert main(["train", "model=paper", *small, *data, "out=run"]) == 0
    assert necs.load_simulator("run").trained_on == name.removesuffix(".parquet")


def test_a_file_that_stays_wrong_is_not_kept(zenodo, tmp_path):
    zenodo.faults = {NAME.format("11_20"): 99}
    with pytest.raises(necs.NecsError, match=r"11_20.parquet .*checksum is wrong"):
        necs.download_data("eindhoven", tmp_path, record=zenodo.record)
    assert [file.name for file in tmp_path.iterdir()] == [NAME.format("01_10")]
