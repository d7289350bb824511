import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from manual import ROOT, fenced_blocks

pytestmark = pytest.mark.skipif(not shutil.which("octave"), reason="Octave is not installed")

EXAMPLE = (ROOT / "examples/pattern_from_matlab.m").read_text("utf-8")

# The best one-bit pattern brings every path within 90° of one phase, so a sweep of that phase finds it.
SHARE_OF_BEST = """
powers = arrayfun(@(phase) abs(channel(real(paths * exp(1i * phase)) < 0)) ^ 2, (0:719) * pi / 360);
disp(abs(channel(best)) ^ 2 / max(powers));
"""


def share_of_best_power(script, folder):
    (folder / "lab_script.m").write_text(script + SHARE_OF_BEST)
    path = os.pathsep.join((str(Path(sys.executable).parent), os.environ["PATH"]))
    command = ["octave", "--no-gui", "--norc", "--no-history", "--quiet", "lab_script.m"]
    run = subprocess.run(command, cwd=folder, env=os.environ | {"PATH": path}, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    return float(run.stdout.split()[-1])


@pytest.mark.parametrize("power_only", ["false", "true"])
def test_the_example_finds_the_best_pattern(power_only, tmp_path):
    assert "power_only = false" in EXAMPLE
    script = EXAMPLE.replace("power_only = false", f"power_only = {power_only}")
    assert share_of_best_power(script, tmp_path) > 0.9


def test_the_page_does_so_from_the_examples_readings(tmp_path):
    measuring, _ = EXAMPLE.split("% 2.")
    blocks = [block.text for block in fenced_blocks("docs/matlab.md") if block.language == "matlab"]
    blocks.remove("cd examples\nfollow_from_matlab\n")  # tests/integration runs that against a server
    assert share_of_best_power("\n".join([measuring, *blocks]), tmp_path) > 0.9
