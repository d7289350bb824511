"""Imports all of the client, overfills a stream, and says what became of each extra's use.

`python lab_chores.py ADDRESS FOLDER`, against a server that takes requests of 1 MiB.
"""

import asyncio
import importlib
import json
import os
import pkgutil
import sys
from pathlib import Path

import starris
from starris.emulator import Scenario, draw_problem
from starris.hardware import OpenSourceRIS

address, folder, problem = sys.argv[1], Path(sys.argv[2]), draw_problem()
for module in pkgutil.walk_packages(starris.__path__, "starris."):
    importlib.import_module(module.name)


async def overfill():
    large = draw_problem(Scenario(elements=40_000))
    async with starris.AsyncClient(address) as client, client.track() as tracker:
        (error,) = await asyncio.gather(tracker.solve(large), return_exceptions=True)
        assert isinstance(error, starris.InvalidInputError), error
        assert (await tracker.solve(problem)).feasible


def matlab():
    starris.save_problem(problem, folder / "case.mat")
    assert (starris.load_problem(folder / "case.mat").dl_direct == problem.dl_direct).all()


def serial():
    OpenSourceRIS(os.ttyname(os.openpty()[1])).close()


def touchstone():
    for name, angle in (("off", 0), ("on", 180)):
        (folder / f"{name}.s1p").write_text(f"# GHz S MA R 50\n5 0.5 {angle}\n")
    states = starris.load_states([folder / "off.s1p", folder / "on.s1p"], frequency_hz=5e9)
    assert abs(states["state_reflection"] - [0.5, -0.5]).max() < 1e-9


def outcome(chore):
    try:
        chore()
    except starris.StarrisError as error:
        return str(error)
    return "done"


asyncio.run(overfill())
touchstone()  # which needs no extra
print(json.dumps({chore.__name__: outcome(chore) for chore in (matlab, serial)}))
