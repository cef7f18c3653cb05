"""The files and folds of the ETH/UCY forecasting benchmark, as its papers cut them."""

from pathlib import Path
from typing import Any, Literal

from necs.errors import NecsError

Fold = Literal["eth", "hotel", "univ", "zara1", "zara2"]

FRAME_RATE = 25
TEST_FILES: dict[str, tuple[str, ...]] = {
    "eth": ("biwi_eth",),
    "hotel": ("biwi_hotel",),
    "univ": ("students001", "students003"),
    "zara1": ("crowds_zara01",),
    "zara2": ("crowds_zara02",),
}
_FIRST_VALIDATION_FRAME = {
    "biwi_eth": 10240,
    "biwi_hotel": 14400,
    "crowds_zara01": 7110,
    "crowds_zara02": 8420,
    "crowds_zara03": 6030,
    "students001": 3550,
    "students003": 4320,
    "uni_examples": 5940,
}
_COLUMNS = {"frame": 1, "id": 2, "x": 3, "y": 4}


def entries(folder: Path, fold: Fold) -> dict[str, dict[str, Any]]:
    """Return the parts of a fold, as the `sources` of `data=several`."""
    if missing := [x for x in _FIRST_VALIDATION_FRAME if not (folder / f"{x}.txt").is_file()]:
        raise NecsError(
            f"{folder} holds no {missing[0]}.txt; name the folder of the benchmark's eight files, "
            "or run `necs download data=eth_ucy`"
        )
    parts: dict[str, dict[str, Any]] = {}
    for name, frame in _FIRST_VALIDATION_FRAME.items():
        file = {"path": folder / f"{name}.txt", "name": name, "unit": "m", "columns": _COLUMNS}
        file |= {"frame_rate": FRAME_RATE}
        if name in TEST_FILES[fold]:
            parts[name] = file | {"split": "test"}
        else:
            border = (frame - 0.5) / FRAME_RATE
            parts[name] = file | {"split": "train", "until": border}
            parts[f"{name}_val"] = file | {"split": "val", "since": border}
    return parts
