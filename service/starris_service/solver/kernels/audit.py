"""Judges an answer from the very numbers that will be returned.

It shares only the layout of the rows with the search. `starris.evaluate` does the same for callers,
in NumPy, which for a small problem takes far longer.
"""

import math
from typing import NamedTuple

from starris.model.arrays import Complexes, Reals
from starris_service.solver.kernels.compiler.arithmetic import abs2, scaled
from starris_service.solver.kernels.compiler.jit import entry, expanded, kernel, streamed
from starris_service.solver.kernels.compiler.struct import (
    Complexes1,
    Complexes2,
    Complexes4,
    Integers1,
    Reals1,
    Reals3,
    Struct,
)
from starris_service.solver.kernels.evaluation.layout import CROSS, DOWNLINK, UPLINK, row_of
from starris_service.solver.kernels.scene import Scene, read_path

Energies = tuple[float, float]
"""Σ|q|² of each plane."""
Cell = tuple[int, int]
"""A slot, and the place of a subcarrier among the active ones."""


class Setting(NamedTuple):
    """A configuration in watts."""

    time_share: Reals1
    polar: Reals3
    """4×S×M: the amplitudes and phases of reflection, then of transmission."""
    beamformers: Complexes4
    """S×F×U×Nt."""
    combiners: Complexes4
    ul_power: Reals3


SettingArrays = tuple[Reals1, Reals3, Complexes4, Complexes4, Reals3]
"""A setting's `[:]`, as Python passes it to kernels. Numba takes three times as long to accept names."""


class Ledger(Struct):
    """What the audit needs beside the scene: the band, and scratch space."""

    active: Integers1
    """F: the numbers of the active subcarriers."""
    roots: Complexes1
    """exp(-2πj n / N) for each of all N subcarriers, if the scene's layers are taps. Otherwise empty."""
    q: Complexes2
    """2×M."""
    layers: Complexes2
    """B×R effective channels."""
    mixed: Complexes1
    """R: those of one subcarrier, from taps."""


@entry
def to_setting(
    budget: Reals, coefficients: Complexes, beamformers: Complexes, ul_power: Reals, arrays: SettingArrays
) -> None:
    """Fills a setting's surface from S×2×M coefficients, and its powers from shares of the U + 1 budgets."""
    setting, amplitude = Setting(*arrays), math.sqrt(budget[0])
    _to_polar(coefficients, setting.polar)
    for slot in range(len(ul_power)):
        for f in range(ul_power.shape[1]):
            for user in range(ul_power.shape[2]):
                setting.ul_power[slot, f, user] = budget[1 + user] * ul_power[slot, f, user]
                for n in range(beamformers.shape[3]):
                    setting.beamformers[slot, f, user, n] = scaled(beamformers[slot, f, user, n], amplitude)


@kernel
def _to_polar(coefficients: Complexes, polar: Reals) -> None:
    for slot in range(len(coefficients)):
        for plane in range(2):
            for m in range(coefficients.shape[2]):
                q = coefficients[slot, plane, m]
                amplitude, phase = math.sqrt(abs2(q)), math.atan2(q.imag, q.real)
                phase += 2 * math.pi if phase < 0 else 0.0
                if phase >= 2 * math.pi or amplitude == 0:  # -1e-17 + 2π rounds up to 2π
                    phase = 0.0
                polar[2 * plane, slot, m], polar[2 * plane + 1, slot, m] = amplitude, phase


@entry
def audit(scene: Scene, arrays: SettingArrays, ledger: Ledger, rates: Reals) -> float:
    """Adds each link's bit/s/Hz to 2U `rates`.

    Returns the largest share by which time or a power budget is overdrawn, time is left unused, or
    an element fails to conserve energy.
    """
    setting = Setting(*arrays)
    users, band, polar, q = len(scene.dl_noise), len(ledger.active), setting.polar, ledger.q
    time = bs_energy = excess = 0.0
    for slot in range(len(setting.time_share)):
        for m in range(q.shape[1]):
            for plane in range(2):
                amplitude, phase = polar[2 * plane, slot, m], polar[2 * plane + 1, slot, m]
                q[plane, m] = complex(amplitude * math.cos(phase), amplitude * math.sin(phase))
            excess = max(excess, abs(abs2(q[0, m]) + abs2(q[1, m]) - 1))
        _fill_layers(scene, ledger)
        share, energy = setting.time_share[slot] / band, (_energy(q[0]), _energy(q[1]))
        for f in range(band):
            cell, y, bs_power = (slot, f), _on_subcarrier(ledger, ledger.active[f]), 0.0
            for beam in setting.beamformers[cell]:
                bs_power += _energy(beam)
            for user in range(users):
                dl_sinr = _downlink_sinr(scene, setting, cell, y, user, bs_power, energy)
                rates[user] += share * math.log2(1 + dl_sinr)
                if setting.combiners.shape[3]:
                    ul_sinr = _uplink_sinr(scene, setting, cell, y, user, bs_power, energy)
                    rates[users + user] += share * math.log2(1 + ul_sinr)
            bs_energy += share * bs_power
        time += setting.time_share[slot]
    excess = max(excess, abs(time - 1), bs_energy / (scene.budget[0] + 1e-300) - 1)
    for user in range(users):
        ul_energy = 0.0
        for slot in range(len(setting.time_share)):
            for f in range(band):
                ul_energy += setting.time_share[slot] / band * setting.ul_power[slot, f, user]
        excess = max(excess, ul_energy / (scene.budget[1 + user] + 1e-300) - 1)
    return excess


@streamed
def _fill_layers(scene: Scene, ledger: Ledger) -> None:
    for layer in range(len(ledger.layers)):
        for row in range(len(ledger.mixed)):
            path, q, real, imag = read_path(scene, layer, row), ledger.q[scene.layout.plane[row]], 0.0, 0.0
            for m in range(len(q)):
                real += path[m].real * q[m].real - path[m].imag * q[m].imag
                imag += path[m].real * q[m].imag + path[m].imag * q[m].real
            ledger.layers[layer, row] = scene.direct[layer, row] + complex(real, imag)


@expanded
def _on_subcarrier(ledger: Ledger, number: int) -> Complexes:
    if not len(ledger.roots):
        return ledger.layers[number]
    y = ledger.mixed
    for row in range(len(y)):
        y[row] = 0
    for tap in range(len(ledger.layers)):
        turn = ledger.roots[number * tap % len(ledger.roots)]
        for row in range(len(y)):
            y[row] += turn * ledger.layers[tap, row]
    return y


@expanded
def _downlink_sinr(
    scene: Scene, setting: Setting, cell: Cell, y: Complexes, user: int, bs_power: float, energy: Energies
) -> float:
    first, signal = row_of(scene.layout, DOWNLINK, user, 0), 0.0
    noise = scene.dl_noise[user] + bs_power * _variance(scene, first, energy)
    for other in range(len(scene.dl_noise)):
        heard = 0j
        for n in range(setting.beamformers.shape[3]):
            heard += y[first + n] * setting.beamformers[cell][other, n]
        if other == user:
            signal = abs2(heard)
        else:
            noise += abs2(heard)
        if scene.layout.columns[CROSS]:
            row = row_of(scene.layout, CROSS, user, other)
            noise += setting.ul_power[cell][other] * (abs2(y[row]) + _variance(scene, row, energy))
    return signal / noise


@expanded
def _uplink_sinr(
    scene: Scene, setting: Setting, cell: Cell, y: Complexes, user: int, bs_power: float, energy: Energies
) -> float:
    combiner = setting.combiners[cell][user]
    signal, interference, noise = 0.0, 1e-300, scene.ul_noise + scene.rsi_gain * bs_power
    for other in range(len(scene.dl_noise)):
        heard, power, first = 0j, setting.ul_power[cell][other], row_of(scene.layout, UPLINK, other, 0)
        for n in range(len(combiner)):
            heard += combiner[n].conjugate() * y[first + n]
        if other == user:
            signal = power * abs2(heard)
        else:
            interference += power * abs2(heard)
        noise += power * _variance(scene, first, energy)
    return signal / (interference + noise * _energy(combiner))


@kernel
def _variance(scene: Scene, row: int, energy: Energies) -> float:
    if not len(scene.variance):
        return 0.0
    return scene.variance[row, 0] + scene.variance[row, 1] * energy[scene.layout.plane[row]]


@kernel
def _energy(values: Complexes) -> float:
    total = 0.0
    for n in range(len(values)):
        total += abs2(values[n])
    return total
