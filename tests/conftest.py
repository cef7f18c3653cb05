import os
from pathlib import Path

import pytest
import torch
from hypothesis import settings

import necs
from tests.builders import make_data

settings.register_profile("quick", derandomize=True, max_examples=30, deadline=None, database=None)
settings.load_profile("quick")
torch.set_num_threads(1)  # the tensors here are too small to gain from more


@pytest.fixture(scope="session")
def data():
    return make_data()


@pytest.fixture(scope="session")
def platform():
    return necs.load_data("platform", trains=4)


@pytest.fixture(scope="session")
def recordings():
    if not (folder := os.environ.get("NECS_TEST_DATA")):
        pytest.skip("needs real recordings: set NECS_TEST_DATA (see data/README.md)")
    return Path(folder)
