"""The way back from powers and coefficients to a point: for a warm start, or for another layout of cells."""

import math

from starris_service.solver.kernels.audit import Setting, SettingArrays
from starris_service.solver.kernels.compiler.arithmetic import abs2
from starris_service.solver.kernels.compiler.jit import entry, linked
from starris_service.solver.kernels.compiler.struct import Flags2, Integers1, Reals1, Reals2
from starris_service.solver.kernels.evaluation.structures import Model
from starris_service.solver.kernels.search.starts import PLANE_SEED

_NEARLY_FULL = 0.998
"""At full power the gradient vanishes, so a resumed transmitter starts a little below."""
_REVIVED = 0.1
"""The power of a link that must be on, and was not."""


@entry
def encode_powers(model: Model, share: Reals1, power: Reals2, on: Flags2, x: Reals1) -> None:
    """Sets C×2U `on` and the power variables of `x` for S time shares and C×2U link powers.

    Powers beyond a budget are scaled back to it.
    """
    users, band, width = model.users, model.subcarriers, model.layout.cell_size
    for cell in range(len(power)):
        mine = x[cell * width :]
        mine[users] = 0.0
        for user in range(users):
            on[cell, user], on[cell, users + user] = power[cell, user] > 0, power[cell, users + user] > 0
            mine[user] = math.log(max(power[cell, user], 1e-30)) / model.cell_scale
            mine[users] += power[cell, user]
            mine[users + 1 + user] = power[cell, users + user]
    # The transmitters' variables hold their powers for now.
    for sender in range(users + 1):
        column, spent = users + sender, 1e-300
        for encoding in range(2):
            for slot in range(model.slots):
                most = 1e-30
                for first in range(slot * band, (slot + 1) * band, model.subband):
                    mean = 0.0
                    for cell in range(first, first + model.subband):
                        mean += x[cell * width + column] / model.subband
                    most = max(most, mean)
                if not encoding:
                    spent += share[slot] * most
                    continue
                allowed = min(most / spent, model.peak[sender]) if model.peak[sender] > 1 else 1.0
                if model.slots > 1:
                    at = model.layout.slot_start + slot * model.layout.slot_size
                    x[at] = math.log(max(share[slot], 1e-30)) / model.radio_scale
                    x[at + 1 + sender] = math.log(most / spent) / model.radio_scale
                for first in range(slot * band, (slot + 1) * band, model.subband):
                    mean = 1e-30
                    for cell in range(first, first + model.subband):
                        mean += x[cell * width + column] / model.subband
                    t = math.sqrt(-math.log(min(mean / allowed, _NEARLY_FULL)))
                    for cell in range(first, first + model.subband):
                        relative = (
                            math.log(x[cell * width + column] / mean + 1e-30) if model.subband > 1 else 0.0
                        )
                        x[cell * width + column] = (t + relative) / model.cell_scale


_encode_powers = linked(encode_powers)


@entry
def read_setting(
    model: Model,
    arrays: SettingArrays,
    budgets: Reals1,
    controls: Integers1,
    power: Reals2,
    on: Flags2,
    x: Reals1,
) -> None:
    """Fills C×2U link powers over their 2U budgets, and a candidate's `on` and `x`, from a configuration.

    `controls` has one element of each control. A link that counts for nothing stays off.
    """
    setting, users, band, size = Setting(*arrays), model.users, model.subcarriers, len(controls)
    for link in range(2 * users):
        total, weight, minimum = 0.0, model.goal.weight[link], model.goal.min_rate[link]
        is_required = minimum > 0 or (weight > 0 and model.goal.exponent != 1)
        for cell in range(len(power)):
            watts = setting.ul_power[cell // band, cell % band, link - users] if link >= users else 0.0
            for n in range(model.tx_antennas if link < users else 0):
                watts += abs2(setting.beamformers[cell // band, cell % band, link, n])
            power[cell, link] = min(watts / budgets[link], 1e100) if weight + minimum else 0.0
            total += power[cell, link]
        for cell in range(len(power) if is_required and total == 0 else 0):
            power[cell, link] = _REVIVED
    for slot in range(model.slots):
        for plane in range(2):
            real = x[model.layout.surface_start + (2 * plane * model.slots + slot) * size :]
            imag = real[model.slots * size :]
            for m in range(size):
                amplitude = setting.polar[2 * plane, slot, controls[m]]
                phase = setting.polar[2 * plane + 1, slot, controls[m]]
                real[m], imag[m] = amplitude * math.cos(phase) + PLANE_SEED, amplitude * math.sin(phase)
    _encode_powers(model, setting.time_share, power, on, x)
