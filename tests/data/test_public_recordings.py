"""Each real recording, against counts taken without necs."""

import sqlite3

import numpy as np
import pandas as pd
import pedpy
import pytest

import necs

OLD = {"unit": "cm", "frame_rate": 16}
TEXTS = {  # the options that the file lacks, and the column of ids
    "juelich/uo-050-180-180.txt": (OLD, 0),
    "juelich/bo-360-090-090.txt": (OLD, 0),
    "juelich/bi_corr_400_b_03.txt": ({}, 0),
    "juelich/040_c_56_h-.txt": ({}, 0),
    "eth-ucy/seq_eth/obsmat.txt": ({"frame_rate": 15}, 1),
    "eth-ucy/seq_eth/biwi_eth_10fps.txt": ({"frame_rate": 15}, 1),
    "eth-ucy/zara02/obsmat.txt": ({"frame_rate": 25}, 1),
    "eth-ucy/students03/students003.txt": ({"frame_rate": 25}, 1),
}
OTHERS = {
    "juelich/n34_cam2.csv": {"frame_rate": 25},
    "juelich/00_01a.h5": {},
    "other-tools/jupedsim.sqlite": {},
    "other-tools/vadere.traj": {},
}


def ids_in(file):
    if file.suffix == ".csv":
        return pd.read_csv(file)["ID"]
    if file.suffix == ".sqlite":
        return pd.read_sql("select id from trajectory_data", sqlite3.connect(file))["id"]
    if file.suffix == ".h5":
        return pedpy.load_trajectory_from_ped_data_archive_hdf5(trajectory_file=file).data["id"]
    people = pd.read_csv(file, sep=" ", comment="#").groupby("pedestrianId")
    first, last = (10 * people["simTime"].min()).round(6), 10 * people["endTime-PID1"].max()
    return first.index.repeat(np.floor(last) - np.ceil(first) + 1)


@pytest.mark.parametrize("name", TEXTS | OTHERS)
def test_a_recording_is_read_whole_and_survives_writing(recordings, tmp_path, warnings, name):
    options, column = TEXTS.get(name, (OTHERS.get(name), None))
    file = recordings / name
    ids = ids_in(file) if column is None else np.loadtxt(file)[:, column]
    (recording,) = necs.load_recordings(file, **options)
    table = recording.table[["id", "t", "x", "y"]]
    assert table["id"].tolist() == sorted(ids)
    assert warnings() == ""  # which includes an implausible speed, and unread geometry
    (written,) = necs.write_tracks(recording, tmp_path / "tracks.txt")
    assert len(pedpy.load_trajectory_from_txt(trajectory_file=written).data) == len(table)
    (back,) = necs.load_recordings(written, site=recording.site)
    assert np.abs(back.table - table).max().max() < 1e-6


def test_the_usual_misreading_of_biwi_is_warned_of(recordings, warnings):
    necs.load_recordings(recordings / "eth-ucy/seq_eth/biwi_eth_10fps.txt", frame_rate=25)
    assert "2.45 m/s is too fast" in warnings()
    assert "data.frame_rate" in warnings()


def test_an_origin_moves_a_files_geometry_with_its_tracks(recordings):
    (recording,) = necs.load_recordings(recordings / "juelich/00_01a.h5", origin=[1, 2])
    assert recording.site.walkable.bounds == (-5, -6, 3, 4)
