"""Finds a receiver's gain that changes between packets, and antennas that each turn on their own.

Each such offset moves a packet in a known direction, so it shows as residual that gathers there. All
packets' offsets are then fitted at once by Gauss-Newton steps, with the channel projected out. The
surface can mimic an offset only as far as it scales the whole band alike. For that part the offsets are
taken to be independent of the patterns, and what stays in doubt is shrunk away and counted as error.
"""

import math
from typing import NamedTuple

import numpy as np

from starris.estimation.patterns.design import Losses
from starris.model.arrays import Array, Complexes, Reals

_LEAST_SUBCARRIERS = 8
"""With fewer, an antenna's own gain and phase would explain too much of any packet."""
_STANDS_OUT, _SIGMAS = 3, 5
"""An offset's residual over that of other directions, and in deviations of what chance gives."""
_ROUNDING = 1e-12
"""A residual that is this share of the readings' power shows nothing."""
_LEVELLED = 0.2
"""Packets whose power varies by less than this share of what their noise would cause have been scaled."""
_MOST_OFFSETS = 3200
"""In all packets together. A step solves for them at once, which then takes about a second."""
_STEPS, _SETTLED, _LONGEST_STEP = 24, 2e-3, 0.5
"""Steps at most, the rms step that ends them, and the largest move of an offset, in nepers or radians."""
_FREE = 100.0
"""The variance of an offset of which nothing is known beforehand."""
_LEEWAY, _LEVELLED_LEEWAY = 2, 100
"""A path's prior power in one direction, over what is proven of it in all. With more, large paths are
invented to fit the noise. Levelled packets hide their levels, which usually show most of a path."""
_SIGNAL_SIGMAS = 2
"""A direction holds signal if the patterns explain this many deviations more of it than chance does."""
_CORRUPT, _REFILLS = 4, 3
"""A packet's residual energy over the median, past which it counts less; and refits that forget it."""
_QUARTER = np.pi / 2

LEVELLED = (
    "the packets' power never varies, so the receiver has scaled each one. The level is unknown, and the "
    "pattern and its gain rest on the packets' shapes alone."
)
ANTENNAS = (
    "each antenna has its own phase in each packet. The pattern holds, but the phases between antennas are "
    "unknown, so the rate needs a beam found afresh under it. Lock the antennas to one oscillator."
)


class Faults(NamedTuple):
    """What a link's receiver was found to do, beyond one phase and timing for each packet."""

    gain: bool = False
    antenna_phase: bool = False
    levelled: bool = False
    """Every packet was scaled to the same power."""


class Correction(NamedTuple):
    """The packets that arrived, without their offsets."""

    packets: Complexes
    channel: Complexes
    """The part of them that is channel beyond doubt."""
    variance: float
    """Of one reading of that."""
    misfit: float
    """The share of the packets' energy that no channel explains."""


def find_faults(
    packets: Complexes, fitted: Complexes, spare: int, coherent: bool, white: float | None = None
) -> Faults:
    """From the T×A×N packets that arrived, aligned as far as they could be, and their fit.

    `white` is the variance that the residuals would have without a fault. A band shows it by itself.
    """
    count, width, antennas = packets.shape
    residuals = packets - fitted
    is_blind = white is None and width < _LEAST_SUBCARRIERS
    if is_blind or spare < 2 or _energy(residuals) <= _ROUNDING * _energy(packets):
        return Faults()
    units = fitted / np.maximum(np.linalg.norm(fitted, axis=1, keepdims=True), np.finfo(float).tiny)
    along = np.einsum("tan,tan->tn", units.conj(), residuals)
    bar = max(_STANDS_OUT, (1 + _SIGMAS / np.sqrt(2 * spare)) ** 2)
    gain, phase = (2 * float(np.mean(part**2)) for part in (along.real, along.imag))
    if white is None:
        rest = residuals - units * along[:, None]
        white = _energy(rest) / (count * (width - 1) * antennas)
        if max(gain, phase) > bar * white:
            white = max(white, _strong_noise(rest))
    if coherent:  # a channel that moves or is misread changes phase as much as gain
        return Faults(bool(gain > bar * max(white, phase)))
    levelled = is_levelled(packets, white)
    return Faults(bool(gain > bar * white) or levelled, bool(antennas > 1 and phase > bar * white), levelled)


def is_levelled(packets: Complexes, noise: float) -> bool:
    """Whether T×A×N packets that differ all have one power, more nearly than their noise would let them."""
    power = (np.abs(packets) ** 2).sum((1, 2))
    floor = _ROUNDING * power.mean()
    differ = _energy(packets - packets[0]) > len(packets) * floor
    return bool(differ and power.std() < _LEVELLED * np.sqrt(2 * max(noise, floor) * power.mean()))


def can_correct(packets: Complexes, faults: Faults) -> bool:
    antennas = packets.shape[2]
    return (
        len(packets) * (2 + antennas * faults.gain + (antennas - 1) * faults.antenna_phase) <= _MOST_OFFSETS
    )


def hat_matrix(losses: Losses) -> Array:
    """What turns the packets that arrived into their fit."""
    arrived = ~losses.lost
    hat = losses.explain(np.eye(len(arrived), dtype=complex)[:, arrived])[arrived]
    return hat.real.copy() if np.allclose(hat.imag, 0) else hat


def correct(
    received: Complexes, start: Complexes, hat: Array, frequencies: Reals | None, faults: Faults
) -> Correction:
    """From T×A×N packets as `received`, and roughly aligned. Coherent ones have no `frequencies`."""
    offsets = _Offsets(received, frequencies, faults)
    packets, count = start, len(start)
    centred, leeway = hat - 1 / count, _LEVELLED_LEEWAY if faults.levelled else _LEEWAY
    strength = leeway * offsets.proven_energy(start, hat) / np.trace(centred).real
    for _ in range(_STEPS):
        trusted = _without_outliers(packets, hat)
        split = _split(trusted, hat)
        moves = offsets.shapes[:, None] * split.channel
        misses = np.eye(count) - hat + centred * (split.noise / (split.noise + strength))
        known, precision = offsets.prior(packets, split.noise)
        flat = moves.reshape(len(moves) * count, -1)
        curvature = (flat.conj() @ flat.T * np.tile(misses, (len(moves), len(moves)))).real * (
            2 / split.noise
        )
        curvature += np.kron(precision, np.eye(count))
        slope = np.einsum("jtan,tan->jt", moves.conj(), _apply(misses, trusted)).real * (2 / split.noise)
        step = -np.linalg.solve(curvature, (slope + precision @ known).ravel()).reshape(-1, count)
        step += _own_steps(moves, packets - trusted)
        step = (step - step.mean(1, keepdims=True)).clip(-_LONGEST_STEP, _LONGEST_STEP)
        packets = packets * np.exp(np.tensordot(step.T, offsets.shapes, 1))
        if np.sqrt(np.mean(step**2)) < _SETTLED:
            break
    packets = _without_outliers(offsets.anchored(packets), hat)
    covariance = np.linalg.inv(curvature).reshape(len(moves), count, len(moves), count)
    offset_covariance = np.einsum("jskt,ts->jk", covariance, centred.real) / count
    split = _split(packets, hat)
    channel, variance = _without_mimicry(
        split.channel, offsets.shapes, offset_covariance, np.trace(centred).real
    )
    misfit = _energy(packets - _apply(hat, packets)) / _energy(packets)
    return Correction(packets, _apply(hat, channel), variance + split.variance, misfit)


class _Offsets:
    """The J offsets of a packet: its antennas' gains, their phases against the first, its phase and delay."""

    shapes: Complexes
    """J×A×N: what one unit of each adds to the logarithm of a packet."""

    def __init__(self, received: Complexes, frequencies: Reals | None, faults: Faults) -> None:
        self._received, self._faults = received, faults
        each = np.eye(received.shape[2])[:, None]
        shapes = [*each] * faults.gain + [*(1j * each[1:])] * faults.antenna_phase
        self._bounded = len(shapes)
        if frequencies is not None:
            shapes += [np.array(1j), 1j * ((frequencies - frequencies.mean()) / frequencies.std())[:, None]]
        self.shapes = np.array([np.broadcast_to(shape, received.shape[1:]) for shape in shapes], complex)

    def prior(self, packets: Complexes, noise: float) -> tuple[Reals, Reals]:
        """The J×T offsets so far, and the J×J precision that their own scatter gives them."""
        known, precision = np.zeros((len(self.shapes), len(packets))), np.eye(len(self.shapes)) / _FREE
        tiny, rows = np.finfo(float).tiny, []
        after, before = ((np.abs(one) ** 2).sum(1).T + tiny for one in (packets, self._received))
        if self._faults.gain:
            rows += [*(np.log(after) - np.log(before)) / 2]
        if self._faults.antenna_phase:  # cards turn by quarters; any other turn only widens the scatter
            fourth = self._turns(packets)[:, 1:].T ** 4
            rows += [*np.angle(fourth * fourth.sum(1, keepdims=True).conj()) / 4]
        bounded = np.array(rows) - np.mean(rows, 1, keepdims=True)
        scatter = bounded @ bounded.T / len(packets) + np.eye(len(rows)) * noise / after.mean()
        if self._faults.levelled:  # the gain then follows the patterns
            scatter[: len(after), : len(after)] += _FREE
        known[: self._bounded], precision[: self._bounded, : self._bounded] = bounded, np.linalg.inv(scatter)
        return known, precision

    def proven_energy(self, packets: Complexes, hat: Array) -> float:
        """What the patterns explain beyond chance: of the packets' shapes, and of their levels."""
        sizes = np.linalg.norm(packets, axis=1, keepdims=True) + np.finfo(float).tiny
        channel = _split(_without_outliers(packets * (sizes.mean(0) / sizes), hat), hat).channel
        mean, controls = channel.mean(0), np.trace(hat).real - 1
        changes, (basis, _) = _real_rows(channel - mean), np.linalg.qr(_real_rows(self.shapes * mean).T)
        levels = np.log(sizes[:, 0])
        levels = (levels - levels.mean(0)) * np.linalg.norm(mean, axis=0)
        explained = _energy(hat @ levels)
        chance = (_energy(levels) - explained) * controls / (len(levels) - 1 - controls)
        beyond_chance = max(explained - chance * (1 + np.sqrt(2 / controls)), 0)
        return float(((changes - changes @ basis @ basis.T) ** 2).sum() + beyond_chance)

    def anchored(self, packets: Complexes) -> Complexes:
        """With the phases between antennas that were received most often."""
        turns = self._turns(packets)
        alike = np.abs(np.angle(turns[:, None] * turns.conj())).max(2) < _QUARTER / 2
        return packets * np.exp(-1j * np.angle(turns[alike[alike.sum(1).argmax()]].sum(0)))

    def _turns(self, packets: Complexes) -> Complexes:
        """T×N: how far each antenna has been turned against the first."""
        products = packets * self._received.conj()
        return np.exp(1j * np.angle((products * products[..., :1].conj()).sum(1)))


def _without_outliers(packets: Complexes, hat: Array) -> Complexes:
    """Corrupt packets are drawn towards their fit. The others' offsets would else be bent to explain them."""
    trusted = packets
    for _ in range(_REFILLS):
        fitted = _apply(hat, trusted)
        energies = (np.abs(packets - fitted) ** 2).sum((1, 2), keepdims=True) + np.finfo(float).tiny
        trusted = (
            fitted + (packets - fitted) * np.minimum(_CORRUPT * np.median(energies), energies) / energies
        )
    return trusted


def _own_steps(moves: Complexes, excess: Complexes) -> Reals:
    """J×T: the offsets that best remove each packet's excess, with no regard to the other packets."""
    rows = moves.reshape(*moves.shape[:2], -1).swapaxes(0, 1)
    gram, slope = (rows.conj() @ other for other in (rows.swapaxes(1, 2), excess.reshape(len(rows), -1, 1)))
    return -(np.linalg.pinv(gram.real) @ slope.real)[..., 0].T


class _Split(NamedTuple):
    channel: Complexes
    variance: float
    noise: float


def _split(packets: Complexes, hat: Array) -> _Split:
    """The packets' fit, shrunk in each of their principal directions by the residual there.

    Real receivers' errors gather in a few directions. These are found blind to the patterns, so
    that chance gives the fit no more than its share of each.
    """
    mean, controls = packets.mean(0), np.trace(hat).real - 1
    spare = len(packets) - 1 - controls
    left, sizes, right = np.linalg.svd((packets - mean).reshape(len(packets), -1), full_matrices=False)
    fitted = hat @ (left * sizes)
    explained = (np.abs(fitted) ** 2).sum(0) / controls + np.finfo(float).tiny
    noises = (np.abs(left * sizes - fitted) ** 2).sum(0) / spare
    chance = 1 + _SIGNAL_SIGMAS * np.sqrt(1 / controls + 1 / spare)
    shares = np.where(explained > chance * noises, 1 - noises / explained, 0)
    residuals = packets - _apply(hat, packets)
    noise = max(noises.sum() / mean.size, _strong_noise(residuals), _ROUNDING * _energy(mean) / mean.size)
    channel = mean + ((fitted * shares) @ right).reshape(packets.shape)
    return _Split(channel, float(shares @ noises * controls / packets.size), noise)


def _without_mimicry(
    channel: Complexes, shapes: Complexes, offset_covariance: Reals, controls: float
) -> tuple[Complexes, float]:
    """Shrinks what offsets of this J×J covariance could have mimicked. Also gives the variance left."""
    mean = channel.mean(0)
    moves = _real_rows(shapes * mean)
    basis, weights = np.linalg.qr(moves.T)
    variances, axes = np.linalg.eigh(weights @ offset_covariance @ weights.T)
    basis = basis @ axes
    parts = _real_rows(channel - mean) @ basis
    seen = (parts**2).mean(0) + np.finfo(float).tiny
    # The solver picks whatever looks best, so their variance is taken at the top of its likely range.
    shares = 1 - np.minimum(variances * (1 + np.sqrt(2 / controls)), seen) / seen
    removed = ((parts * (1 - shares)) @ basis.T).view(complex).reshape(channel.shape)
    return channel - removed, float(shares @ variances / mean.size)


def _strong_noise(residuals: Complexes) -> float:
    """The variance in the directions where the residuals' energy lies: tr C² / tr C of their covariance."""
    rows = residuals.reshape(len(residuals), -1)
    own = (np.abs(rows) ** 2).sum(1)
    gram = rows @ rows.conj().T if len(rows) < rows.shape[1] else rows.conj().T @ rows
    return float((_energy(gram) - own @ own) / ((len(rows) - 1) * own.sum() + np.finfo(float).tiny))


def _real_rows(packets: Complexes) -> Reals:
    """…×A×N to …×2AN."""
    return np.ascontiguousarray(packets).reshape(len(packets), math.prod(packets.shape[1:])).view(float)


def _apply(matrix: Array, packets: Complexes) -> Complexes:
    return np.tensordot(matrix, packets, 1)


def _energy(values: Complexes) -> float:
    return float(np.vdot(values, values).real)
