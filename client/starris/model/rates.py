"""The signal model: from a configuration to SINRs and rates. See docs/problem.md."""

from typing import NamedTuple

import numpy as np

from starris.model.arrays import Array, Complexes, Integers, Reals
from starris.model.band import to_subcarriers
from starris.model.channel_kinds import SELF_INTERFERENCE, USER_KINDS, ChannelKind
from starris.model.problem import Problem, has_si
from starris.model.solution import Configuration, Shortfall, find_shortfalls
from starris.model.states import band_coefficients


class EffectiveChannels(NamedTuple):
    """The channels that the radios see in each of S slots, surface included. Wideband ones have F after S."""

    downlink: Complexes
    """S×U×Nt."""
    uplink: Complexes
    """S×U×Nr."""
    cross: Complexes
    """S×U×U; entry [s, k, l] is from user l to user k."""
    self_interference: Complexes
    """S×Nr×Nt, or S×0×0 if the problem has no such channel."""


class Rates(NamedTuple):
    """What a configuration achieves: S×U or S×F×U linear SINRs, and mean rates in bit/s/Hz."""

    dl_sinr: Reals
    ul_sinr: Reals
    dl_rate: Reals
    """U downlink rates."""
    ul_rate: Reals
    """U uplink rates."""
    weighted_sum_rate: float


def effective_channels(
    problem: Problem, coefficients: Complexes, states: Integers | None = None
) -> EffectiveChannels:
    """Direct plus cascaded paths, for S×2×M surface coefficients. A dispersive surface needs S×M states."""
    q = band_coefficients(problem, coefficients, states)
    # Taps are summed before they are transformed, unless the surface itself varies across the band.
    early = bool(problem.taps) and q.shape[1] > 1

    def effective(kind: ChannelKind) -> Complexes:
        direct, cascade = getattr(problem, kind.direct), getattr(problem, kind.cascade)
        if early:
            direct, cascade = (to_subcarriers(taps, problem.subcarriers) for taps in (direct, cascade))
        plane = kind.plane(problem.side)
        if kind.axes[1] == "U":  # the plane changes along a row
            both = cascade @ q.swapaxes(2, 3)[:, :, None]
            channel = direct + np.where(plane, both[..., 1], both[..., 0])
        else:
            channel = direct + (q[:, :, plane] @ cascade.swapaxes(kind.element_axis - 3, -2))[..., 0, :]
        return to_subcarriers(channel, problem.subcarriers, 1) if problem.taps and not early else channel

    downlink, uplink, cross = (_shaped(problem, effective(kind)) for kind in USER_KINDS)
    echo = _shaped(problem, effective(SELF_INTERFERENCE)) if has_si(problem) else cross[..., :0, :0]
    return EffectiveChannels(downlink, uplink, cross, echo)


def error_variances(
    problem: Problem, coefficients: Complexes, states: Integers | None = None
) -> tuple[Reals, ...]:
    """The variance of each effective channel's entries: S×U downlink, S×U uplink, S×U×U cross.

    Wideband ones have an axis of length 1 after S, or F for a dispersive surface.
    """
    energy = _shaped(problem, _power(band_coefficients(problem, coefficients, states)).sum(-1))
    variances = []
    for kind in USER_KINDS:
        direct, cascade = (getattr(problem, name) for name in kind.error_variances)
        variances.append(direct + cascade * energy[..., kind.plane(problem.side).reshape(direct.shape)])
    return tuple(variances)


def si_error_variance(problem: Problem, coefficients: Complexes, states: Integers | None = None) -> Reals:
    """The same for the self-interference channel: S, or S×1 or S×F if wideband."""
    reflected = _power(band_coefficients(problem, coefficients, states)[:, :, 0]).sum(-1)
    return _shaped(problem, problem.si_direct_error_variance + problem.si_cascade_error_variance * reflected)


def band_mean(problem: Problem, values: Reals) -> Reals:
    """The mean over the active subcarriers of a wideband S×F×… array. A narrowband S×… is left as it is."""
    return values if problem.subcarriers is None else values[:, problem.active_subcarriers].mean(1)


def shortfalls(problem: Problem, dl_rate: Reals, ul_rate: Reals) -> tuple[Shortfall, ...]:
    """The links that are below their minimum rates."""
    if problem.dl_min_rate is None or problem.ul_min_rate is None:
        return ()
    return find_shortfalls(problem.dl_min_rate - dl_rate, problem.ul_min_rate - ul_rate)


def rates(problem: Problem, configuration: Configuration) -> Rates:
    """The SINRs and rates of a configuration whose shapes fit the problem.

    With error variances they are the lower bound that treats the CSI error as noise.
    """
    channels = effective_channels(problem, configuration.coefficients, configuration.state_index)
    return rates_through(channels, problem, configuration)


def rates_through(channels: EffectiveChannels, problem: Problem, configuration: Configuration) -> Rates:
    """The same, where the effective channels under the configuration are known."""
    (downlink, uplink, cross, echo), beamformers = channels, configuration.beamformers
    combiners, ul_power = configuration.combiners, configuration.ul_power_w[..., None, :]
    bs_power = _power(beamformers).sum((-2, -1))[..., None]
    distortion = problem.evm**2
    with_distortion = 1 + distortion  # every stream brings its own along
    dl_floor = problem.dl_noise_w + with_distortion * (_power(cross) * ul_power).sum(-1)
    ul_floor = problem.ul_noise_w + problem.rsi_gain * bs_power
    if problem.dl_direct_error_variance is not None:
        surface = configuration.coefficients, configuration.state_index
        dl_error, ul_error, cross_error = error_variances(problem, *surface)
        dl_floor = dl_floor + with_distortion * (dl_error * bs_power + (cross_error * ul_power).sum(-1))
        ul_floor = ul_floor + with_distortion * (ul_error[..., None, :] * ul_power).sum(-1)
    dl_sinr = _sinr(_power(downlink @ beamformers.swapaxes(-1, -2)), dl_floor, distortion)
    combined = _power(combiners.conj() @ uplink.swapaxes(-1, -2)) * ul_power
    ul_floor = ul_floor * _power(combiners).sum(-1)
    if has_si(problem):
        ul_floor = ul_floor + si_residual(problem, configuration, echo, combiners)
    return rates_from_sinr(problem, configuration.time_share, dl_sinr, _sinr(combined, ul_floor, distortion))


def si_residual(
    problem: Problem, configuration: Configuration, echo: Complexes, combiners: Complexes
) -> Reals:
    """What digital cancellation leaves of the effective channel G = `echo`, behind each combiner u:

    uᴴ (κ G diag(Q) Gᴴ + β diag(G Q Gᴴ) + (κ + β) v tr Q I) u, where Q = Σ w wᴴ and v is G's error variance.
    """
    kappa, beta, beamformers = problem.si_tx_residual, problem.si_rx_residual, configuration.beamformers
    sent = _power(beamformers).sum(-2, keepdims=True)
    arriving = _power(beamformers @ echo.swapaxes(-1, -2)).sum(-2, keepdims=True)
    variance = si_error_variance(problem, configuration.coefficients, configuration.state_index)
    unknown = variance[..., None, None] * sent.sum(-1, keepdims=True)
    from_transmitters = kappa * (_power(combiners.conj() @ echo) * sent).sum(-1)
    return from_transmitters + (_power(combiners) * (beta * arriving + (kappa + beta) * unknown)).sum(-1)


def rates_from_sinr(problem: Problem, time_share: Reals, dl_sinr: Reals, ul_sinr: Reals) -> Rates:
    """Shannon rates, averaged over the slots and the active subcarriers, and weighted."""
    dl_rate = time_share @ band_mean(problem, np.log2(1 + dl_sinr))
    ul_rate = time_share @ band_mean(problem, np.log2(1 + ul_sinr))
    total = float(problem.dl_weight @ dl_rate + problem.ul_weight @ ul_rate)
    return Rates(dl_sinr, ul_sinr, dl_rate, ul_rate, total)


def _shaped(problem: Problem, array: Array) -> Array:
    """An S×F×… array, without F if the problem is narrowband."""
    return array[:, 0] if problem.subcarriers is None else array


def _power(amplitudes: Complexes) -> Reals:
    return np.abs(amplitudes) ** 2


def _sinr(heard: Reals, floor: Reals, distortion: float) -> Reals:
    """`heard[..., k, j]` is the power of stream j at receiver k. It is overwritten."""
    own = np.arange(heard.shape[-1])
    signal = heard[..., own, own]
    heard[..., own, own] = 0  # subtracting the signal from the total would lose the interference to rounding
    others = heard.sum(-1)
    if distortion:
        others += distortion * (signal + others)
    return signal / (others + (floor + 1e-300))
