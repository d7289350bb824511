"""What the learner asks of a model of the channel."""

from typing import Any, NamedTuple, Protocol

from starris.estimation.learning.answers import AnswerReadings
from starris.estimation.learning.setup import KnownSetup
from starris.estimation.patterns.patterns import Patterns
from starris.estimation.pilots.sounding import as_packets
from starris.estimation.prediction.drift import Drifts
from starris.estimation.process.channels import Link
from starris.estimation.timing import likely_offsets
from starris.model.arrays import Complexes
from starris.model.channel_kinds import KINDS, ChannelKind
from starris.model.rates import effective_channels


class Comparison(NamedTuple):
    """One link's A×N packet under the answer, beside the model."""

    packet: Complexes
    predicted: Complexes
    """What the model expects without this packet."""
    residual: Complexes
    """What it leaves with it."""
    noise: float


class ChannelModel(Protocol):
    def predict(self, time_s: float, reach_s: float) -> tuple[dict[str, Any], Drifts]:
        """The mean CSI of two moments either side of a time, and the parts of its errors."""

    def noise(self, link: Link) -> float:
        """The variance of a reading, as stated or else as learnt."""

    def evidence(self) -> dict[Link, tuple[float, float]]:
        """For each link, the mean log-density of a reading given the others, and how many there are."""


def compare_unlearnt(
    model: ChannelModel,
    setup: KnownSetup,
    coherent: bool,
    answer: AnswerReadings,
    read: dict[Link, Complexes],
    time_s: float,
) -> dict[Link, Comparison]:
    """For packets that were `read` under the answer, and are not in the model."""
    expected, compared = expected_packets(setup, model.predict(time_s, 0.0)[0], answer.patterns), {}
    for (kind, index), packet in read.items():
        predicted = expected[kind][answer.rows_from_end[kind, index], index]
        if not (coherent or kind.shares_clock):
            packet = likely_offsets(setup.band, packet[None])[0].match(packet[None], predicted[None], 2)[0]
        compared[kind, index] = Comparison(packet, predicted, packet - predicted, model.noise((kind, index)))
    return compared


def expected_packets(
    setup: KnownSetup, csi: dict[str, Any], patterns: Patterns
) -> dict[ChannelKind, Complexes]:
    """T×J×A×N."""
    seen = effective_channels(setup.problem(csi), patterns.coefficients, patterns.state_index)
    kinds = zip(KINDS, seen, strict=True)
    return {kind: as_packets(kind, one, setup.band, {}) for kind, one in kinds if kind.direct in csi}
