"""Runs EMHASS's optimiser for benchmark_emhass.py, in an environment that has it.

It reads a line of JSON with its settings, then one for each decision, and answers each of those.
"""

import asyncio
import json
import logging
import sys
import time
from pathlib import Path

import emhass
import pandas as pd
from emhass import utils
from emhass.optimization import Optimization

logger, data = logging.getLogger("emhass"), Path(emhass.__file__).parent / "data"
paths = {"associations_path": data / "associations.csv", "root_path": data.parent, "data_path": data}
defaults = json.loads((data / "config_defaults.json").read_text())
parameters = asyncio.run(utils.build_params(paths, {}, defaults | json.loads(input()), logger))
settings = utils.get_yaml_parse(parameters, logger)
optimiser = Optimization(*settings, "buy", "sell", "profit", paths, logger, num_timesteps=48)
times = pd.date_range("2025-01-01", periods=48, freq="30min", tz="UTC")

for line in sys.stdin:
    asked = json.loads(line)
    table = pd.DataFrame(asked["ahead"], times)
    began = time.perf_counter()
    plan = optimiser.perform_naive_mpc_optim(
        table, 1e3 * table["pv"], 1e3 * table["load"], 48, asked["soc"], asked["final_soc"]
    )
    answer = {"request": -plan["P_batt"].iloc[0] / 1e3, "seconds": time.perf_counter() - began}
    print(json.dumps(answer), flush=True)
