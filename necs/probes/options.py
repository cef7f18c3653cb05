"""The kinds of option that a probe's function may take, from its file in `conf/probe`."""

from typing import Annotated

from pydantic import Field

from necs.limits import MOST_TRIALS

Samples = Annotated[int, Field(gt=0, le=MOST_TRIALS)]
Speed = Annotated[float, Field(ge=0.3, le=5)]  # m/s; slower people count as standing
