"""What a camera's tracker writes: boxes in several forms, a file a frame, and homographies."""

import io
import json
import re

import numpy as np
import pandas as pd
import pytest

import necs
from necs.cli import main

PERSON, ROW = np.divmod(np.arange(80), 20)
CROWD = pd.DataFrame({"id": PERSON + 1, "t": 0.4 * ROW, "x": 1 + 0.5 * ROW, "y": 3.0 + 2 * PERSON})
ROWS = list(CROWD.assign(row=ROW, u=50 * CROWD["x"], v=50 * CROWD["y"]).itertuples(index=False))
TWO_CM = {"frame_rate": 2.5, "homography": [[0.02, 0, 0], [0, 0.02, 0], [0, 0, 1]]}
IMAGE = TWO_CM | {"image_size": [800, 500]}
CAMERA = np.array([[2.0, 0, -1280], [0, 0, 2400], [0, 1, -150]])  # its horizon is the row 150
MOT_HEADER = "frame,id,bb_left,bb_top,bb_width,bb_height,conf,x,y,z\n"


def assert_same(table, expected=CROWD):
    assert table[list(CROWD)].to_numpy(float) == pytest.approx(expected.to_numpy(), abs=1e-3)


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "tracks.txt").write_text(text)
        return necs.load_recordings(tmp_path / "tracks.txt", **options)[0].table

    return read


def boxes(form, end=",-1,-1,-1,-1"):
    def numbers(r):
        width, height = 20 + r.row, 60 + r.row
        left, top = r.u - width / 2, r.v - height
        return {
            "size": (left, top, width, height),
            "corners": (left, top, left + width, r.v),
            "centre": (r.u, r.v - height / 2, width, height),
        }[form]

    return "".join(f"{r.row},{r.id},{','.join(map(str, numbers(r)))}{end}\n" for r in ROWS)


@pytest.mark.parametrize(
    "text",
    [
        boxes("corners"),
        boxes("corners", ""),
        boxes("corners").replace(",", " "),
        "frame,id,left,top,width,height\n" + boxes("corners", ""),
        MOT_HEADER + boxes("corners"),
    ],
    ids=["MOT", "six columns", "spaces", "a header that is wrong", "MOT's header"],
)
def test_corners_in_place_of_a_size_are_noticed(read, warnings, text):
    assert_same(read(text, box="corners", **TWO_CM))
    assert warnings() == ""
    assert_same(read(text, **TWO_CM))
    assert re.search("two corners.*data.box=size", warnings())


def test_large_boxes_at_the_top_left_are_not_taken_for_corners(read, warnings):
    text = "".join(f"{r.row},{r.id},{r.u - 300},{r.v - 500},600,500\n" for r in ROWS)
    assert_same(read(text, **TWO_CM))
    assert warnings() == ""


def test_the_box_is_read_where_x_and_y_are_not_filled(read, warnings):
    assert_same(read(MOT_HEADER + boxes("size", ",1,-1,-1.0,-1"), **TWO_CM))
    filled = "".join(f"{r.row},{r.id},5,5,30,80,1,{r.x},{r.y},-1\n" for r in ROWS)
    assert_same(read(MOT_HEADER + filled, frame_rate=2.5))
    assert warnings() == ""


def test_other_forms_of_a_box_can_be_named(read, warnings):
    assert_same(read(boxes("centre", "").replace(",", " "), box="centre", **TWO_CM))
    text = "frame,id,x1,y1,x2,y2\n" + boxes("size", "")
    assert_same(read(text, box="size", **TWO_CM))
    assert warnings() == ""
    read(text, **TWO_CM)
    assert "set data.box=size" in warnings()


def box(r):
    return [r.u / 800, (r.v - 40) / 500, 30 / 800, 80 / 500]


def outline(r):
    left, right, top, feet = (r.u - 15) / 800, (r.u + 15) / 800, (r.v - 80) / 500, r.v / 500
    return [left, top, right, top, right, feet, left, feet]


LABELS = {
    "box": lambda r: [0, *box(r), r.id],
    "confidence": lambda r: [0, *box(r), 0.9 if r.row else 1, r.id],
    "key points": lambda r: [0, *box(r), *[0.5] * 51, 0.9, r.id],
    "turned box": lambda r: [0, *outline(r), r.id],
    "outline": lambda r: [0, *outline(r), *outline(r)[: 2 * (r.row % 3)], 0.9, r.id],
    "id second": lambda r: [0, r.id, *box(r)],
}


def write_labels(folder, label=LABELS["box"], name="clip_{}.txt", more=()):
    folder.mkdir(exist_ok=True)
    for frame in range(20):
        rows = [*(label(r) for r in ROWS if r.row == frame), *more]
        text = "".join(" ".join(f"{number:g}" for number in row) + "\n" for row in rows)
        (folder / name.format(frame)).write_text(text)
    return folder


@pytest.mark.parametrize("layout", LABELS)
def test_labels_with_a_file_for_each_frame_are_one_recording(tmp_path, warnings, layout):
    untracked = [] if layout == "id second" else [LABELS[layout](ROWS[1])[:-1]]
    write_labels(tmp_path, LABELS[layout], more=untracked)
    (tmp_path / "clip_20.txt").touch()
    (tmp_path / "classes.txt").write_text("person\n")
    for path in (tmp_path, tmp_path / "*.txt"):
        (recording,) = necs.load_recordings(path, **IMAGE)
        assert_same(recording.table)
    assert (recording.source, warnings()) == ("clip", "")


@pytest.mark.parametrize(
    ("separator", "mark", "encoding"), [("\t", ",", "utf-16"), (",", ".", "utf-8-sig")]
)
def test_labels_may_be_saved_otherwise(tmp_path, separator, mark, encoding):
    for file in write_labels(tmp_path, name="{:06}.txt").iterdir():
        text = file.read_text().replace(".", mark).replace(" ", separator)
        file.write_text(text, encoding=encoding, newline="\r\n")
    assert_same(necs.load_recordings(tmp_path, **IMAGE)[0].table)


def test_labels_may_keep_the_suffix_of_their_images(tmp_path):
    write_labels(tmp_path, name="img{:04}.jpg.txt")
    assert_same(necs.load_recordings(tmp_path, **IMAGE)[0].table)


def test_each_video_is_a_recording_of_its_people(tmp_path, warnings):
    write_labels(tmp_path, name="gate_2_{}.txt")
    write_labels(tmp_path, name="gate_3_{}.txt", more=[[2, 0.5, 0.5, 0.2, 0.1, 9]])
    recordings = necs.load_recordings(tmp_path, **IMAGE)
    assert [(one.source, len(one.table)) for one in recordings] == [("gate_2", 80), ("gate_3", 80)]
    assert "classes 0, 2 only 0 is read" in warnings()
    assert len(necs.load_recordings(tmp_path, keep="class=0|2", **IMAGE)[1].table) == 100


def test_what_labels_lack_is_named(tmp_path):
    with pytest.raises(necs.NecsError, match=r"frame_rate=.*data.image_size=.*data.pixel_size="):
        necs.load_recordings(write_labels(tmp_path))
    with pytest.raises(necs.NecsError, match=r"one frame; set data.path to the folder"):
        necs.load_recordings(tmp_path / "clip_3.txt", **IMAGE)
    (tmp_path / "clip_0.txt").write_text("0 0.5 0.5 0.1 0.1 1\n0 0.4")
    with pytest.raises(necs.NecsError, match=r"clip_0.txt: row 2 is cut short"):
        necs.load_recordings(tmp_path, **IMAGE)
    (tmp_path / "clip_0.txt").write_text("0 0.5 0.5 0.1 0.1 1\n0 0.4 0.1 0.1 2")
    with pytest.raises(necs.NecsError, match=r"clip_0.txt has a row that lacks a number"):
        necs.load_recordings(tmp_path, **IMAGE)
    for end in ([], [0.8], [1]):
        write_labels(tmp_path, lambda r, end=end: [0, *box(r), *end])
        with pytest.raises(necs.NecsError, match="no ids, so they are detections"):
            necs.load_recordings(tmp_path, **IMAGE)


def pixels(*more):
    u, v, w = np.linalg.inv(CAMERA) @ np.array([CROWD["x"], CROWD["y"], np.ones(80)])
    return pd.concat([CROWD.assign(x=u / w, y=v / w), *more]).to_csv(index=False)


@pytest.mark.parametrize(
    ("matrix", "fault"),
    [
        (np.linalg.inv(CAMERA), "is the wrong way round"),
        (CAMERA.T, "is transposed"),
    ],
)
def test_a_homography_in_another_form_is_named_with_the_right_one(read, warnings, matrix, fault):
    try:
        read(pixels(), homography=matrix.tolist())
        said = warnings()
    except necs.NecsError as error:
        said = str(error)
    assert f"data.homography {fault}" in said
    assert "data.unit" not in said
    assert_same(read(pixels(), homography=json.loads(re.search(r"\[\[.*\]\]", said)[0])))


def test_an_inverse_is_noticed_before_the_frame_rate_is_given(read):
    text = pixels().replace("id,t,", "id,frame,")
    with pytest.raises(necs.NecsError, match=r"data.frame_rate=.*wrong way round"):
        read(text, homography=np.linalg.inv(CAMERA).tolist())
    with pytest.raises(necs.NecsError, match=r"frames per second\)$"):
        read(text, homography=CAMERA.tolist())


@pytest.mark.parametrize("origin", [[30_000, 40_000], [500_000, 5_700_000]])
@pytest.mark.parametrize("size", [1, 50])
def test_a_homography_into_a_map_grid_draws_no_doubt(read, warnings, origin, size):
    shift = np.array([[1, 0, origin[0]], [0, 1, origin[1]], [0, 0, 1]])
    matrix = (shift @ CAMERA @ np.diag([1 / size, 1 / size, 1])).tolist()
    table = pd.read_csv(io.StringIO(pixels()))
    text = table.assign(x=size * table["x"], y=size * table["y"]).to_csv(index=False)
    assert_same(read(text, homography=matrix, origin=origin))
    assert warnings() == ""
    with pytest.raises(necs.NecsError, match=r"frames per second\)$"):
        read(text.replace("id,t,", "id,frame,"), homography=matrix, origin=origin)


def test_a_homography_into_centimetres_is_not_blamed_on_the_clock(read):
    with pytest.raises(necs.NecsError, match=r"not to cm.*If data.homography is right, give"):
        read(pixels(), homography=(np.diag([100, 100, 1]) @ CAMERA).tolist())


def test_the_matrix_that_is_offered_can_be_pasted(tmp_path, capsys):
    (tmp_path / "a.csv").write_text(pixels())
    inverse = "\r\n".join(";".join(map(str, row)) for row in np.linalg.inv(CAMERA))
    (tmp_path / "H.txt").write_text(inverse.replace(".", ","), encoding="utf-16")
    command = ["convert", "data=file", f"data.path={tmp_path}/a.csv", f"out={tmp_path}/out"]
    assert main([*command, f"data.homography={tmp_path}/H.txt"]) == 1
    assert main([*command, re.search("'(data.homography=.*?)'", capsys.readouterr().err)[1]]) == 0


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("rows", [[90.0] * 200, [149.0, 150, 151, 152] * 5], ids=["above", "on"])
def test_a_false_track_at_the_horizon_is_left_out(read, warnings, sign, rows):
    false = pd.DataFrame({"id": 9, "t": 0.4 * np.arange(len(rows)), "x": 300, "y": rows})
    assert_same(read(pixels(false), homography=(sign * CAMERA).tolist()))
    assert re.search(rf"{len(rows)} rows lie at or above the horizon.*id 9", warnings())


def test_a_homography_whose_horizon_cuts_the_crowd_is_refused(read):
    with pytest.raises(necs.NecsError, match=r"tracks reach its horizon"):
        read(pixels(), homography=[[1e-4, 0, 0], [0, 1e-4, 0], [1, 0, -1400]])
