"""A problem in its own units, and the way from it to the normalised rows that the search works on."""

from starris.model.arrays import Complexes
from starris_service.solver.kernels.compiler.arithmetic import abs2, scaled
from starris_service.solver.kernels.compiler.jit import entry, expanded, streamed
from starris_service.solver.kernels.compiler.struct import (
    Complexes1,
    Complexes2,
    Complexes3,
    Integers1,
    Reals1,
    Reals2,
    Struct,
)
from starris_service.solver.kernels.evaluation.layout import Layout
from starris_service.solver.kernels.evaluation.structures import PathRows

NULL_REACH = 0.9
"""The share of the most that a surface can add to a row, up to which it can cancel the direct path."""
NO_HOP = -1


class Scene(Struct):
    """The R rows in B layers. A row's cascade is `lines[near] · lines[far]`."""

    layout: Layout
    direct: Complexes2
    """B×R."""
    lines: Complexes3
    """B×H×M: zeros, and then the hops and cascades as they were given."""
    near: Integers1
    far: Integers1
    """R; `NO_HOP` where the near line is the whole cascade."""
    variance: Reals2
    """R×2, of direct paths and of cascades; empty for exact CSI."""
    dl_noise: Reals1
    ul_noise: float
    rsi_gain: float
    budget: Reals1
    """U + 1: the BS's, then the users'."""
    scale: Reals1
    """R: the square root of each row's budget over its noise. Distortion adds to the budget, and of the
    echo only its residual counts."""
    path: Complexes1
    """M scratch numbers."""


@expanded
def read_path(scene: Scene, layer: int, row: int) -> Complexes:
    """The M entries of one row's cascade, which hold until the next call."""
    path = scene.lines[layer, scene.near[row]]
    if scene.far[row] != NO_HOP:
        near, far, path = path, scene.lines[layer, scene.far[row]], scene.path
        for m in range(len(path)):
            path[m] = near[m] * far[m]
    return path


@streamed
def _load_layer(scene: Scene, layer: int, paths: PathRows) -> None:
    for row in range(len(scene.scale)):
        path, scale, strength = read_path(scene, layer, row), scene.scale[row], 0.0
        real, imag = paths.cascade[layer, row, 0], paths.cascade[layer, row, 1]
        for m in range(len(path)):
            gain = scaled(path[m], scale)
            real[m], imag[m] = gain.real, gain.imag
            strength += abs2(gain)
        paths.direct[layer, row] = scale * scene.direct[layer, row]
        paths.strength[row] = strength + (paths.strength[row] if layer else 0.0)


@entry
def load_rows(scene: Scene, paths: PathRows) -> None:
    """Fills the direct paths and cascades of every layer, and the strengths as if the layers were taps."""
    for layer in range(len(paths.direct)):
        _load_layer(scene, layer, paths)
    for row in range(len(scene.scale)):
        strength, direct_power = paths.strength[row], 0.0
        for layer in range(len(paths.direct)):
            direct_power += abs2(paths.direct[layer, row])
        paths.nullable[row] = strength if direct_power < NULL_REACH * strength * len(scene.path) else 0.0
