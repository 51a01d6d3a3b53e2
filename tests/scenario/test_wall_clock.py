"""Local time, against pandas."""

from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

from cosim.clock import wall_clock


@pytest.mark.parametrize(
    "zone", ["Europe/Dublin", "Australia/Lord_Howe", "Africa/Casablanca", "Pacific/Apia"]
)
def test_the_wall_clock_is_that_of_pandas(zone):
    steady = np.arange(1_290_000_000, 1_360_000_000, 1800)
    for seconds in (steady, steady - 1, np.random.default_rng(0).integers(10**9, 18 * 10**8, 5000)):
        local = pd.to_datetime(seconds, unit="s", utc=True).tz_convert(zone).tz_localize(None)
        assert (wall_clock(seconds, ZoneInfo(zone)) == local.as_unit("s").asi8).all()
