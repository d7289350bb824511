"""What the learner asks of a model of the channel."""

from typing import Any, NamedTuple, Protocol

from starris.estimation.learning.answers import AnswerReadings
from starris.estimation.process.channels import Link
from starris.model.arrays import Complexes


class Comparison(NamedTuple):
    """One link's A×N packet under the answer, beside the model."""

    packet: Complexes
    predicted: Complexes
    """What the model expects without this packet."""
    residual: Complexes
    """What it leaves with it."""
    noise: float


class ChannelModel(Protocol):
    def predict(self, time_s: float, reach_s: float) -> tuple[dict[str, Any], float]:
        """The mean CSI of two moments either side of a time, and the share of its errors that is drift."""

    def compare(
        self, answer: AnswerReadings, read: dict[Link, Complexes], time_s: float
    ) -> dict[Link, Comparison]:
        """For the packets that were `read` under the answer, at the end of the last sounding."""

    def evidence(self) -> dict[Link, tuple[float, float]]:
        """For each link, the mean log-density of a reading given the others, and how many there are."""
