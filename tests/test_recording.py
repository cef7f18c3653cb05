import numpy as np
import pandas as pd
import pytest

from necs import NecsError, Recording
from tests.builders import ROOM

TABLE = pd.DataFrame({"id": ["b", "a", "a"], "t": [0, 2, 1], "x": [1, 2, 3], "y": 0.0})


def test_rows_are_sorted_in_a_copy():
    assert Recording(TABLE, ROOM, "mine").table["x"].tolist() == [3, 2, 1]
    assert TABLE["x"].tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (TABLE.drop(columns="y"), "lacks the columns y"),
        (TABLE.assign(x=[1, np.inf, 3]), "non-finite"),
        (TABLE.assign(x=[1, "?", 3]), "non-finite"),
        (TABLE.assign(id=[None, "a", "a"]), "missing"),
        (TABLE.assign(t=1), "two rows for person a at 1 s"),
        (TABLE.assign(t=pd.to_datetime([0, 2, 1], unit="s")), "number of seconds"),
    ],
)
def test_bad_tables_are_named(table, message):
    with pytest.raises(NecsError, match=message):
        Recording(table, ROOM, "mine")
