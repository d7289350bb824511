"""Fits one sounding of a panel as a few waves and some diffuse scattering."""

import numpy as np

from starris.estimation.patterns.patterns import Patterns, controls, surface_of
from starris.estimation.pilots.faults import Faults
from starris.estimation.pilots.links import Estimator, FitMethod, LinkFits
from starris.estimation.process.channels import ChannelProcess
from starris.estimation.process.motion import Motion
from starris.estimation.waves import Waves
from starris.hardware.panel import Panel
from starris.model.arrays import Complexes, Integers, Reals

_PLENTY = {True: 2, False: 6}
"""Patterns a control, if coherent or not, from which the plain fit does as well and is far quicker."""
_AFFORDABLE = 1024
"""Patterns. The work grows with their cube, so past this the plain fit is used wherever it can be."""
_AUDITED = 0.2
"""The share of the readings that is first predicted from the others, to test the stated errors."""


def looks_for_waves(patterns: Patterns, method: FitMethod, coherent: bool) -> bool:
    surface = surface_of(patterns)
    count = len(controls(surface, surface.fixed_elements)[1])
    plenty = _PLENTY[coherent] * count
    if len(patterns) > _AFFORDABLE:
        plenty = count + 1 if coherent else 4 * count
    return method is FitMethod.HONEST and len(patterns) < plenty


def fit_waves(
    estimator: Estimator,
    patterns: Patterns,
    side: Integers,
    panel: Panel,
    packets: Complexes,
    stated: Reals | None,
) -> LinkFits:
    """From the T×J×A×N packets of one kind, with NaN for the lost."""
    kind, coefficients = estimator.kind, patterns.coefficients
    planes = {(kind, link): plane for link, plane in enumerate(kind.plane(side).ravel().tolist())}
    process = ChannelProcess(
        surface_of(patterns),
        coefficients,
        planes,
        estimator.band,
        Waves(panel, surface_of(patterns).group, is_near=True),
        Motion(),
        estimator.coherent,
    )
    order = np.random.default_rng(0).permutation(len(patterns))
    for rows in np.split(order, [int((1 - _AUDITED) * len(order))]):
        if len(rows):
            process.learn(
                coefficients[rows], [0] * len(rows), {kind: packets[rows]}, {kind: stated}, len(order), {}
            )
        for link in process.links.values():
            link.watches = False  # the rest is the same sounding, however it surprises
    noise = np.array([link.noise for link in process.links.values()]) if stated is None else stated
    paths, errors, _ = process.predict(0)[kind]
    return LinkFits(paths, errors, noise, {}, (Faults(),) * len(noise))
