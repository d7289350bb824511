"""Direct and cascaded channels, with their error variances, from one sounding."""

import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from starris.estimation.band import Band
from starris.estimation.patterns.patterns import Patterns, designs_for, surface_of
from starris.estimation.pilots.faults import ANTENNAS, LEVELLED, Faults
from starris.estimation.pilots.links import Estimator, FitMethod, LinkFits
from starris.estimation.pilots.residuals import FAR_DB, Misfit, PoorFitWarning, causes_for, ring_misfits
from starris.estimation.pilots.sounding import Sounding, as_packets, link_noise, lost_packets, sounded
from starris.estimation.pilots.structured import fit_waves, looks_for_waves
from starris.hardware.panel import Panel, check_panel
from starris.model.arrays import Complexes, Flags, Integers, Reals
from starris.model.channel_kinds import CROSS, ChannelKind
from starris.model.errors import InvalidInputError
from starris.model.fields import PROBLEM_FIELDS
from starris.model.problem import is_dispersive
from starris.model.schema import Field, as_numbers, check_choice, check_field

_MAX_DISPERSIVE = 2**26
"""Each subcarrier of a dispersive surface keeps a factorisation. These entries take up to 2 GiB."""
_WARNING_STEP_DB = 10
"""Python shows each text once, so a loop is not flooded as long as a warning's figure is coarse."""


class Fit(NamedTuple):
    """One kind of link, fitted."""

    csi: dict[str, Any]
    noise: Reals
    """Of each link."""
    misfits: dict[int, Misfit]
    faults: tuple[Faults, ...]


def estimate_channels(
    patterns: Patterns,
    sounding: Sounding,
    side: ArrayLike,
    *,
    method: str = "honest",
    coherent: bool = True,
    subcarriers: int | None = None,
    taps: int | None = None,
    active_subcarriers: ArrayLike | None = None,
    panel: Panel | None = None,
) -> dict[str, Any]:
    """The channel and error variance fields of a problem.

    "honest" shrinks the channels as far as the noise demands, so that the true channel delivers the
    rate that a solve promises. "least_squares" is unbiased, and promises too much when pilots are weak.
    Unless `coherent`, each packet of each link has its own unknown phase and timing. With the `panel`
    that the elements lie on, an honest fit looks for waves, and needs fewer patterns than elements.

    The band's fields are those of the problem, and by default those of the patterns or of the
    sounding's shape. The channels come as `taps` if that is given, and else per subcarrier.
    Warns with `PoorFitWarning` if the fit leaves far more than the stated noise, or if the receiver
    has hidden the level or the phases between antennas.

    The solver's bound needs errors that are uncorrelated with the estimate. So the honest estimate is the
    posterior mean, under a Gaussian prior whose power in each delay is learnt from the sounding. With T
    orthogonal patterns and a noise variance σ², least squares has the variances σ²/T for a direct path
    and σ²/(T·|q|²) for a cascade. Lopsided states correlate the errors, so both methods scale the variances
    to give the effective channel's true error. A lost packet that no other stands in for counts as error.

    The `panel` is not used once there are two patterns for each control, or six if incoherent.
    Incoherent subcarriers may ascend or be in an FFT's order. If the receiver's gain varies, the level is
    the geometric mean of the packets' gains. An F×K state table is fitted one subcarrier at a time. That
    is slower, its error variances take no credit for the taps, and it cannot have `taps` when incoherent.
    """
    surface, shape = surface_of(patterns), as_numbers("dl", sounding.dl).shape
    if subcarriers is None:
        subcarriers = shape[1] if len(shape) == 4 else None
    if active_subcarriers is None and subcarriers == surface.subcarriers:
        active_subcarriers = surface.active_subcarriers
    band = Band(subcarriers, taps, active_subcarriers)
    csi: dict[str, Any] = {}
    for kind, fit in fit_sounding(patterns, sounding, side, band, method, coherent, panel).items():
        csi |= fit.csi
        if fit.misfits:
            excess_db, causes = max(fit.misfits.values())
            coarse_db = max(excess_db // _WARNING_STEP_DB * _WARNING_STEP_DB, FAR_DB)
            text = f"{kind.name}: the residual is over {coarse_db:.0f} dB above the noise"
            warnings.warn(f"{text}. Likely causes: {'; '.join(sorted(causes))}", PoorFitWarning, stacklevel=2)
        found = Faults(*np.any(fit.faults, 0).tolist())
        for text in [LEVELLED] * found.levelled + [ANTENNAS] * found.antenna_phase:
            warnings.warn(f"{kind.name}: {text}", PoorFitWarning, stacklevel=2)
    return csi


def fit_sounding(
    patterns: Patterns,
    sounding: Sounding,
    side: ArrayLike,
    band: Band,
    method: str,
    coherent: bool,
    panel: Panel | None = None,
    corrects: bool = True,
) -> dict[ChannelKind, Fit]:
    """The fit of each kind of link that was sounded. If it `corrects`, without the receivers' faults."""
    method = check_choice("method", FitMethod, method)
    coherent = check_field("coherent", Field(bool), coherent, {})
    sizes = {"T": len(patterns)} | ({"F": band.subcarriers} if band.subcarriers else {})
    sides = check_field("side", PROBLEM_FIELDS["side"], side, sizes)
    if panel is not None:
        check_panel(panel, surface_of(patterns).elements)
    fits = {}
    for kind, readings in sounded(sounding).items():
        packets, noise = as_packets(kind, readings, band, sizes), link_noise(sounding, kind, sizes)
        estimator = Estimator(kind, band, method, coherent or kind.shares_clock, corrects)
        fits[kind] = fit_packets(estimator, patterns, packets, noise, sides, sizes, panel)
    return fits


def fit_packets(
    estimator: Estimator,
    patterns: Patterns,
    packets: Complexes,
    noise: Reals | None,
    sides: Integers,
    sizes: dict[str, int],
    panel: Panel | None,
) -> Fit:
    """The same for one kind's T×J×A×N packets, which have been checked."""
    kind, band = estimator.kind, estimator.band
    planes = kind.plane(sides)
    if is_dispersive(surface_of(patterns)):
        _check_dispersive(patterns, band)
    if panel is not None and looks_for_waves(patterns, estimator.method, estimator.coherent):
        _batches(kind, planes, lost_packets(packets), band)  # refuses a link that was never heard
        fitted = fit_waves(estimator, patterns, sides, panel, packets, noise)
        if estimator.coherent:
            fitted = fitted._replace(misfits=_plain_misfits(estimator, patterns, planes, packets, noise))
    else:
        fitted = _fit_kind(estimator, patterns, designs_for(patterns, planes), packets, noise)
    misfits = {
        link: Misfit(excess_db, causes_for(kind, causes))
        for link, (excess_db, causes) in fitted.misfits.items()
    }
    return Fit(
        as_fields(kind, fitted.paths, fitted.variances, band, sizes), fitted.noise, misfits, fitted.faults
    )


def _plain_misfits(
    estimator: Estimator, patterns: Patterns, planes: Integers, packets: Complexes, stated: Reals | None
) -> dict[int, Misfit]:
    """Waves and scattering can explain any readings, so a sounding's faults are looked for without them."""
    try:
        return _fit_kind(estimator, patterns, designs_for(patterns, planes), packets, stated).misfits
    except InvalidInputError:  # too few patterns
        return {} if stated is None else ring_misfits(packets, stated)


def _check_dispersive(patterns: Patterns, band: Band) -> None:
    surface = surface_of(patterns)
    if surface.subcarriers != band.subcarriers:
        cause = f"has {surface.subcarriers} subcarriers, and the sounding {band.subcarriers or 1}"
        raise InvalidInputError("state_reflection", cause)
    if (entries := len(band.active) * len(patterns) * surface.elements) > _MAX_DISPERSIVE:
        raise InvalidInputError(
            "state_reflection",
            f"is F×K, and subcarriers × patterns × elements is {entries:,}, past the limit of "
            f"{_MAX_DISPERSIVE:,}; give the states at the centre frequency alone",
        )


def _fit_kind(
    estimator: Estimator, patterns: Patterns, planes: Integers, packets: Complexes, stated: Reals | None
) -> LinkFits:
    kind, band, lost = estimator.kind, estimator.band, lost_packets(packets)
    if lost.any():
        packets = np.where(lost[..., None, None], 0, packets)
    depth, elements = band.taps or band.subcarriers or 1, surface_of(patterns).elements
    paths = np.zeros((1 + elements, planes.size, depth, packets.shape[3]), complex)
    variances, noise = np.zeros((2, planes.size)), np.zeros(planes.size)
    misfits: dict[int, Misfit] = {}
    faults = dict.fromkeys(range(planes.size), Faults())
    for links in _batches(kind, planes, lost, band):
        plane, known = int(planes.flat[links[0]]), None if stated is None else stated[links]
        fitted = estimator.fit(patterns, plane, lost[:, links[0]], packets.take(links, 1), known)
        paths[:, links], variances[:, links], noise[links] = fitted.paths, fitted.variances, fitted.noise
        misfits |= {links[index]: misfit for index, misfit in fitted.misfits.items()}
        faults.update(zip(links, fitted.faults, strict=True))
    return LinkFits(paths, variances, noise, misfits, tuple(faults.values()))


def as_fields(
    kind: ChannelKind, paths: Complexes, variances: Reals, band: Band, sizes: dict[str, int]
) -> dict[str, Any]:
    """A problem's fields, from (1 + M)×J×L×N paths and 2×J error variances."""
    shape, depth = [sizes[axis] for axis in kind.axes], paths.shape[2:3] if band.subcarriers else ()
    paths, place = paths.swapaxes(1, 2).reshape(len(paths), *depth, *shape), len(depth) + kind.element_axis
    cascade = paths[1:].transpose(*range(1, 1 + place), 0, *range(1 + place, paths.ndim))
    errors = variances.reshape(2, *shape[: len(kind.user_axes)])
    names = kind.direct, kind.cascade, *kind.error_variances
    return dict(zip(names, (paths[0], cascade, errors[0, ...], errors[1, ...]), strict=True))


def _batches(kind: ChannelKind, planes: Integers, lost: Flags, band: Band) -> Iterator[list[int]]:
    """The links that share a plane and their losses, and so can be fitted at once."""
    batches: dict[tuple[int, bytes], list[int]] = {}
    for link, plane in enumerate(planes.ravel().tolist()):
        if not lost[:, link].all():
            batches.setdefault((plane, lost[:, link].tobytes()), []).append(link)
        elif kind is not CROSS or link % (len(planes) + 1):  # a user's own echo need not be measured
            hint = "; if unused subcarriers are NaN, give active_subcarriers" * (len(band.active) > 1)
            name = link_name(kind, link, len(planes))
            raise InvalidInputError(
                kind.name, f"every packet of {name} holds NaN, and so counts as lost{hint}"
            )
    return iter(batches.values())


def link_name(kind: ChannelKind, link: int, users: int) -> str:
    ends = divmod(link, users)[::-1][: len(kind.user_axes)]  # the sender first
    return " to ".join(f"user {user}" for user in ends) or "the BS"
