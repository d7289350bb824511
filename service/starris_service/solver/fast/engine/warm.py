"""Starts from an earlier answer."""

from typing import NamedTuple

import numpy as np

from starris.model.arrays import Integers, Reals
from starris_service.solver.fast.engine.candidates import Batch
from starris_service.solver.fast.engine.search import Search
from starris_service.solver.fast.model.geometries import ENERGY_SPLITTING
from starris_service.solver.kernels.audit import Setting
from starris_service.solver.kernels.search.resume import encode_powers, read_setting


class Warm(NamedTuple):
    """An earlier answer, on the active subcarriers."""

    setting: Setting
    states: Integers | None
    """Its S×M states, if the surface is dispersive."""
    cell_power: Reals | None = None
    """C×2U link powers over their budgets, to start from in place of the setting's own."""

    def slot(self, index: int) -> "Warm":
        """One slot, as if it had all the time."""
        _, polar, beamformers, combiners, ul_power = self.setting
        part = slice(index, index + 1)
        setting = Setting(
            np.ones(1), polar[:, part].copy(), beamformers[part], combiners[part], ul_power[part]
        )
        return Warm(setting, None if self.states is None else self.states[part])

    def sent_by(self, link: int) -> Reals:
        """S: a link's power in each slot, summed over the band."""
        _, _, beamformers, _, ul_power = self.setting
        is_uplink, user = divmod(link, ul_power.shape[2])
        return (
            ul_power[:, :, user].sum(1) if is_uplink else (np.abs(beamformers[:, :, user]) ** 2).sum((1, 2))
        )


def warm_start(search: Search, warm: Warm) -> Batch:
    """A candidate near an answer, with the links that it has on. Of several slots, the longest is taken."""
    if len(warm.setting.time_share) > 1:
        warm = warm.slot(int(warm.setting.time_share.argmax()))
    return candidate_of(search, warm)


def candidate_of(search: Search, warm: Warm) -> Batch:
    """The same for an answer that has as many slots as the search."""
    model, controls = search.model, search.wiring.representatives
    point, power = (
        np.zeros((1, model.layout.size)),
        np.empty((model.slots * model.subcarriers, 2 * model.users)),
    )
    on = np.empty((1, *power.shape), bool)
    read_setting(model, warm.setting[:], search.budgets, controls, power, on[0], point[0])
    if warm.cell_power is not None:
        encode_powers(model, warm.setting.time_share, warm.cell_power, on[0], point[0])
    batch = Batch.fresh(ENERGY_SPLITTING, point, on)
    if warm.states is not None:
        batch.states = np.maximum(warm.states[:, controls], 0)
    return batch
