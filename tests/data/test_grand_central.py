import numpy as np
import pytest

import necs
from necs.data.readers.grand_central import read_grand_central


def test_pixels_and_frames_become_metres_and_seconds(tmp_path):
    (tmp_path / "000012.txt").write_bytes(b"0\r\n0\r\n20\r\n1000 500 40\n")
    (tmp_path / "notes.txt").write_text("not a track")
    expected = [[12, 0.8, -18.2112, 51.2654], [12, 1.6, 15.8235, 14.6301]]
    assert read_grand_central(tmp_path).to_numpy() == pytest.approx(np.array(expected), abs=1e-3)


@pytest.mark.parametrize(("text", "message"), [("1 2 3 4", "cut short"), ("1 2 x", "only numbers")])
def test_a_bad_file_is_named(tmp_path, text, message):
    (tmp_path / "000001.txt").write_text(text)
    with pytest.raises(necs.NecsError, match=f"000001.txt.*{message}"):
        read_grand_central(tmp_path)


def test_the_real_folder_has_its_known_counts(recordings):
    data = necs.load_data("grand_central", path=recordings / "grand-central/Annotation")
    summary = data.summary()
    assert "8,207 people, 292,627 rows" in summary["Data"]
    assert "86 jumps" in summary["Cleaning"]
    assert summary["Split test"] == "5 segment(s), 2,700 to 3,000 s"
    speeds = [s.tracks.velocity[s.tracks.measured].norm(dim=1) for s in data.split("all")]
    assert np.median(np.concatenate(speeds)) == pytest.approx(1.26, abs=0.01)
