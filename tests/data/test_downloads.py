"""Downloads, from a server on loopback and from a git repository in a temporary folder."""

import hashlib
import json
import os
import random
import subprocess
import threading
import time
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

import necs
from necs.cli import main

NAME = "days_01_10.parquet"
BODY = random.Random(0).randbytes(200_000)


class Handler(BaseHTTPRequestHandler):
    """Serves `server.files`. Each request for one of them first meets the next of the `faults`."""

    def do_GET(self):
        server, name = self.server, self.path[1:]
        server.agents.add(self.headers["User-Agent"])
        if name == "record":
            entry = {"key": NAME, "size": len(BODY), "links": {"self": server.address + NAME}}
            entry["checksum"] = f"md5:{hashlib.md5(BODY).hexdigest()}"
            return self.answer(200, json.dumps({"files": [entry]}).encode())
        start = int(self.headers.get("Range", "bytes=0-")[6:-1])
        server.starts.append(start)
        fault = server.faults.pop(0) if server.faults else {}
        body = fault.get("body", server.files.get(name))
        if body is None or "status" in fault:
            return self.answer(fault.get("status", 404), b"", fault.get("headers", {}))
        if not (start and server.has_ranges):
            return self.answer(200, body, cut=fault.get("cut"))
        if start >= len(body):
            return self.answer(416, b"")
        headers = {"Content-Range": f"bytes {start}-{len(body) - 1}/{len(body)}"}
        return self.answer(206, body[start:], headers, fault.get("cut"))

    def answer(self, status, body, headers=(), cut=None):
        self.send_response(status)
        for name, value in {"Content-Length": len(body), **dict(headers)}.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body[:cut])

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch, tmp_path):
    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    server.address = f"http://127.0.0.1:{server.server_port}/"
    server.files, server.faults, server.has_ranges = {NAME: BODY}, [], True
    server.starts, server.agents, server.waits = [], set(), []
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    monkeypatch.setattr("time.sleep", server.waits.append)
    threading.Thread(target=server.serve_forever, args=(0.01,)).start()
    yield server
    server.shutdown()
    server.server_close()


def fetch(server):
    (file,) = necs.download_data("eindhoven", "tracks", record=server.address + "record")
    assert file.read_bytes() == BODY
    assert list(file.parent.iterdir()) == [file]
    return file


def left_behind():
    return [path for path in Path().rglob("*") if path.is_file()]


def test_a_download_goes_on_where_it_broke_however_often(server):
    server.faults = [{"cut": 20_001}] * 8
    fetch(server)
    assert server.starts == pytest.approx([n * 20_001 for n in range(9)], rel=0.02)


def test_the_next_command_goes_on_from_one_that_gave_up(server):
    server.faults = [{"cut": 2**16}] + [{"status": 503}] * 5
    with pytest.raises(necs.NecsError, match="answered 503, in the last of 5 tries"):
        fetch(server)
    server.starts.clear()
    fetch(server)
    assert server.starts == [pytest.approx(2**16, rel=0.02)]


@pytest.mark.parametrize("beginning", [BODY, b"another file", BODY + b"more"], ids=len)
def test_whatever_a_killed_run_left_ends_as_the_right_file(server, beginning):
    Path("tracks").mkdir()
    Path(f"tracks/.{NAME}.partial").write_bytes(beginning)
    fetch(server)
    assert server.starts == [len(beginning)] + [0] * (beginning != BODY)


def test_a_server_without_ranges_is_asked_from_the_start(server):
    server.has_ranges, server.faults = False, [{"cut": 2**16}]
    fetch(server)


@pytest.mark.parametrize("as_date", [False, True])
def test_a_busy_server_is_left_alone_for_as_long_as_it_asks(server, as_date):
    wait = formatdate(time.time() + 300, usegmt=True) if as_date else "300"
    server.faults = [{"status": 429, "headers": {"Retry-After": wait}}]
    fetch(server)
    assert server.waits == [pytest.approx(300, abs=60 * as_date)]


@pytest.mark.parametrize(
    ("fault", "message", "requests"),
    [
        ({"status": 404}, "answered 404", 1),
        ({"status": 429, "headers": {"Retry-After": "86400"}}, "asks to wait 1,440 minutes", 1),
        ({"body": b"<html>Log in</html>"}, "checksum is wrong", 5),
        ({"cut": 2**16}, "connection failed", 6),
    ],
)
def test_a_download_that_fails_says_why_and_leaves_no_file(server, fault, message, requests):
    server.has_ranges, server.faults = False, [fault] * 9
    with pytest.raises(necs.NecsError, match=f"{NAME} was not downloaded: .*{message}"):
        fetch(server)
    assert (len(server.starts), left_behind()) == (requests, [])


def test_we_give_our_name(server):
    fetch(server)
    assert [agent.partition("/")[0] for agent in server.agents] == ["necs"]


@pytest.mark.parametrize("umask", [0o002, 0o027])
def test_files_get_the_permissions_of_the_umask(server, umask):
    before = os.umask(umask)
    try:
        assert fetch(server).stat().st_mode & 0o777 == 0o666 & ~umask
    finally:
        os.umask(before)


# Where our copies of the recordings are published, apart from the catalogue under test.
OPENTRAJ = "crowdbotp/OpenTraj/97ec1d5e1b579f26febeaa9083705952deac338a/datasets"
MADRAS = "PedestrianDynamics/madras-data-app/b8f61636a0609bfc1ccf48e6fe046946a007b128/data"
TRAJECTRON = "StanfordASL/Trajectron-plus-plus/1031c7bd1a444273af378c1ec1dcca907ba59830"
PUBLISHED = {
    "eth-ucy/seq_eth/*": f"{OPENTRAJ}/ETH/seq_eth",
    **{f"eth-ucy/{x}/*": f"{OPENTRAJ}/UCY/{x}" for x in ("zara01", "zara02", "students03")},
    "juelich/uo-*": f"{OPENTRAJ}/HERMES/Corridor-1D",
    "juelich/bo-*": f"{OPENTRAJ}/HERMES/Corridor-2D",
    "lyon/*/*": f"{MADRAS}/trajectories",
    "forecasting/*": f"{TRAJECTRON}/experiments/pedestrians/raw/raw/all_data",
}


@pytest.mark.parametrize(
    ("name", "files", "recordings_read"),
    [
        ("eth", 2, "seq_eth"),
        ("ucy", 6, "zara02"),
        ("juelich", 9, "uo-050"),
        ("lyon", 2, "Topview"),
        ("eth_ucy", 8, "biwi_hotel"),
    ],
)
def test_a_preset_reads_its_download_from_anywhere(
    name, files, recordings_read, recordings, server, monkeypatch, capsys
):
    for pattern, place in PUBLISHED.items():
        server.files |= {f"{place}/{x.name}": x.read_bytes() for x in recordings.glob(pattern)}
    command = ["download", f"data={name}", f"mirror={server.address}"]
    assert main(command) == main(command) == 0
    assert len(server.starts) == len(list(Path("outputs", name).rglob("*.txt"))) == files
    assert "Please cite" in capsys.readouterr().out
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    assert necs.load_data(name).split("train")[0].source.startswith(recordings_read)


def test_a_preset_says_how_to_get_what_it_lacks(server):
    with pytest.raises(necs.NecsError, match="run `necs download data=eindhoven` first"):
        necs.load_data("eindhoven")
    fetch(server).parent.rename("moved")
    with pytest.raises(necs.NecsError, match="tracks is gone; run `necs download"):
        necs.load_data("eindhoven")


@pytest.mark.parametrize("name", ["file", "platform", "eindhoven_segments"])
def test_data_without_a_download_is_refused(name, server, capsys):
    assert main(["download", f"data={name}", f"mirror={server.address}"]) == 1
    assert (
        "choose data= from eindhoven, eth, eth_ucy, grand_central, juelich"
        in capsys.readouterr().err
    )
    assert list(Path().iterdir()) == []


def git(repository, *arguments):
    author = ["-c", "user.name=test", "-c", "user.email=test@example.org"]
    command = ["git", "-C", repository, *author, *arguments]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout.strip()


@pytest.fixture
def opentraj(tmp_path, monkeypatch):
    """A small stand-in for the repository, pinned in place of the real one."""
    from necs.data.downloads import catalogue

    repository = tmp_path / "mirror/crowdbotp/OpenTraj"
    (folder := repository / "datasets/GC/Annotation").mkdir(parents=True)
    for person in range(1, 4):
        rows = (f"{500 + 20 * n}\n{300 + 90 * person}\n{20 * n}\n" for n in range(30))
        (folder / f"{person:06}.txt").write_text("".join(rows))
    (folder / "000002.txt").chmod(0o755)
    (repository / "video.avi").write_bytes(BODY)
    git(repository, "init")
    git(repository, "config", "uploadpack.allowFilter", "true")
    git(repository, "add", ".")
    git(repository, "commit", "-m", "The pinned commit")
    entries = catalogue.read_catalogue()
    entry = entries["grand_central"]
    entry["commit"] = git(repository, "rev-parse", "HEAD")
    entry["folders"]["Annotation"]["tree"] = git(folder, "rev-parse", "HEAD:./")
    git(repository, "rm", "-r", "datasets")
    git(repository, "commit", "-m", "A later one")
    # Without its content, a fetch that asked for the video would fail.
    video = git(repository, "rev-parse", "HEAD:video.avi")
    (repository / ".git/objects" / video[:2] / video[2:]).unlink()
    monkeypatch.setattr(catalogue, "read_catalogue", lambda: entries)
    monkeypatch.setattr("time.sleep", lambda _: None)
    monkeypatch.chdir(tmp_path)
    return entry


GRAND_CENTRAL = ["download", "data=grand_central", "mirror=mirror", "out=gc"]


def test_grand_central_comes_without_the_rest_of_its_repository(opentraj, capsys):
    assert main(GRAND_CENTRAL) == 0
    assert sorted(path.name for path in Path("gc").iterdir()) == ["Annotation", "config.yaml"]
    assert main(["convert", "data=grand_central", "out=tracks"]) == 0
    assert len(Path("tracks/trajectories.csv").read_text().splitlines()) == 1 + 3 * 30
    assert main(GRAND_CENTRAL) == 0
    assert capsys.readouterr().out.count("with git") == 1


@pytest.mark.parametrize("mode", [0o777, 0o644])
def test_a_folder_is_fetched_once_whatever_run_bits_its_mount_gives(mode, opentraj, capsys):
    assert main(GRAND_CENTRAL) == 0
    for file in Path("gc/Annotation").iterdir():
        file.chmod(mode)
    Path("gc/Annotation/Thumbs.db").touch()
    assert main(GRAND_CENTRAL) == 0
    assert capsys.readouterr().out.count("with git") == 1


def test_a_folder_from_another_machine_is_known_with_run_bits_too(tmp_path):
    from necs.data.downloads.catalogue import RemoteFolder

    (track := tmp_path / "000001.txt").write_text("500")
    git(tmp_path, "init")
    git(tmp_path, "add", ".")
    remote = RemoteFolder("", "", "", git(tmp_path, "write-tree"))
    track.chmod(0o777)
    assert remote.is_at(tmp_path)
    track.write_text("501")
    assert not remote.is_at(tmp_path)


def test_a_damaged_folder_is_mended_and_the_users_files_stay(opentraj):
    assert main(GRAND_CENTRAL) == 0
    whole = (track := Path("gc/Annotation/000001.txt")).read_bytes()
    track.write_bytes(whole[:-9])
    Path("gc/Annotation/notes.md").write_text("mine")
    assert main(GRAND_CENTRAL) == 0
    assert (track.read_bytes(), Path("gc/Annotation/notes.md").read_text()) == (whole, "mine")


@pytest.mark.parametrize(
    ("fault", "message"),
    [("tree", "checksum is wrong"), ("commit", "git failed"), ("git", "not installed")],
)
def test_a_folder_that_is_not_the_pinned_one_is_not_kept(
    fault, message, opentraj, monkeypatch, capsys
):
    if fault == "git":
        monkeypatch.setenv("PATH", "")
    else:
        (opentraj if fault == "commit" else opentraj["folders"]["Annotation"])[fault] = "1" * 40
    assert main(GRAND_CENTRAL) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not Path("gc").exists()
