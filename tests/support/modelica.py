"""Runs OpenModelica's programs, and a Python that has PyFMI, from the environment that holds omc."""

import os
import subprocess

import pandas as pd

from cosim.fmi.modelica import find_omc
from support import unavailable, write


def tool(name, *arguments):
    """What it prints."""
    if not (omc := find_omc()) or not (program := omc.with_name(name)).exists():
        unavailable(f"this test needs {name} from conda-forge's openmodelica and pyfmi; set OPENMODELICAHOME")
    environment = os.environ | {"PATH": f"{omc.parent}{os.pathsep}{os.environ['PATH']}", "PYTHONPATH": ""}
    done = subprocess.run([program, *arguments], env=environment, capture_output=True, text=True, timeout=600)
    return done.stdout + done.stderr


def omc(script):
    return tool("omc", "-n=1", write("script.mos", f"{script}\ngetErrorString();"))


def simulated(loading, model, stop, intervals, tolerance=1e-10):
    """OpenModelica's own rows, with the last of those at each time."""
    options = (
        f'stopTime = {stop}, numberOfIntervals = {intervals}, tolerance = {tolerance}, outputFormat = "csv"'
    )
    said = omc(f'{loading}\nsimulate({model}, {options}, fileNamePrefix = "own");')
    assert "The simulation finished successfully" in said, said
    return pd.read_csv("own_res.csv").groupby("time").last()
