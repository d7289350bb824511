"""The patterns of the answer in use, and which of them each link depends on."""

import numpy as np

from starris.estimation.learning.setup import KnownSetup
from starris.estimation.patterns.matching import as_patterns
from starris.estimation.patterns.patterns import Patterns
from starris.estimation.process.channels import Link
from starris.model.arrays import Flags
from starris.model.channel_kinds import CROSS, DOWNLINK, SELF_INTERFERENCE, UPLINK, ChannelKind
from starris.model.errors import InvalidInputError
from starris.model.solution import Configuration

_NEAR = 0.05
"""The squared distance between two patterns, over their energy, within which a beam keeps its power."""


def links_on(answer: Configuration) -> dict[ChannelKind, Flags]:
    """S×J for each kind: the links that carry data in each slot, or disturb one that does."""
    slots, *_, users, antennas = answer.beamformers.shape
    receives = np.asarray(answer.beamformers.reshape(slots, -1, users, antennas).any((1, 3)))
    sends = np.asarray(answer.ul_power_w.reshape(slots, -1, users).any(1))
    return {
        DOWNLINK: receives,
        UPLINK: sends,
        CROSS: (receives[:, :, None] & sends[:, None]).reshape(slots, -1),
        SELF_INTERFERENCE: np.reshape(receives.any(1) & sends.any(1), (slots, 1)),
    }


def answer_patterns(
    setup: KnownSetup, answer: Configuration, room: int, turn: int
) -> tuple[list[int], Patterns]:
    """At most `room` of an answer's slots, and their patterns. If that is not all, they take turns."""
    shape = (setup.surface.elements, setup.blank.users)
    if (
        not isinstance(answer, Configuration)
        or (answer.reflection_phase.shape[1], answer.ul_power_w.shape[-1]) != shape
    ):
        raise InvalidInputError("answer", "must be a Solution of this learner's problem")
    count, coefficients, states = len(answer.time_share), answer.coefficients, answer.state_index
    slots = [*range(count)]
    if room < count:
        slots = [(turn // 2 * room + slot) % count for slot in range(room)]
        coefficients, states = coefficients[slots], None if states is None else states[slots]
    return slots, as_patterns(setup.surface, coefficients, None if states is None else states.copy())


class AnswerReadings:
    """The patterns of some of an answer's slots, which end a sounding."""

    patterns: Patterns
    rows_from_end: dict[Link, int]
    """For each link whose longest slot is among them, the negative index of that slot."""
    on: set[Link]

    def __init__(
        self, setup: KnownSetup, answer: Configuration, slots: list[int], patterns: Patterns
    ) -> None:
        self.patterns, self.is_whole = patterns, len(slots) == len(answer.time_share)
        shares = {kind: on * answer.time_share[:, None] for kind, on in links_on(answer).items()}
        rows = {int(slot): row - len(slots) for row, slot in enumerate(slots)}
        longest = {(kind, index): int(shares[kind][:, index].argmax()) for kind, index in setup.planes}
        self.on = {(kind, index) for kind, index in longest if shares[kind][:, index].any()}
        self.rows_from_end = {link: rows[slot] for link, slot in longest.items() if slot in rows}

    def is_far_from(self, other: "AnswerReadings | None") -> bool:
        if other is None or len(other.patterns) != len(self.patterns):
            return True
        own, others = self.patterns.coefficients, other.patterns.coefficients
        return bool(np.sum(np.abs(own - others) ** 2) > _NEAR * np.sum(np.abs(own) ** 2))
