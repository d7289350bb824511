"""Every feature's time, over that of a plain script. Prints the first table of docs/performance.md.

python benchmarks/features.py [--only codebook gRPC ...]
"""

import argparse
import contextlib
import os
import tempfile

from threadpoolctl import threadpool_limits

from feature_rows import commands, emulator, estimation, files, solving, steering
from feature_rows.feature import Feature, compare
from starris_service import warm_up
from tables import heading, row

FEATURES = [
    feature
    for module in (solving, estimation, steering, files, emulator, commands)
    for feature in module.FEATURES
]


def cells(feature: Feature) -> list[str]:
    """The feature, its baseline, and for each input its name, time and ratio."""
    found = [feature.name, feature.interface, feature.baseline]
    for label, size in feature.inputs.items():
        seconds, plain_seconds = compare(feature, size)
        found += [label, _figure(1e3 * seconds), f"{_figure(seconds / plain_seconds)}×"]
    return found + [""] * (9 - len(found))


def _figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 9.95 else f"{value:#.2g}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", default=[""], help="words of a feature's name or interface")
    words = [word.casefold() for word in parser.parse_args().only]
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")  # for the commands and the server
    warm_up()
    heading("Feature", "Through", "Beside", "Small input", "ms", "Ratio", "Large input", "ms", "Ratio")
    with threadpool_limits(1), tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for feature in FEATURES:
            if any(word in f"{feature.name} {feature.interface}".casefold() for word in words):
                row(*cells(feature))


if __name__ == "__main__":
    main()
