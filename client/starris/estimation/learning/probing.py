"""Chooses the patterns whose readings are least known, and so teach most."""

import numpy as np

from starris.estimation.learning.setup import KnownSetup
from starris.estimation.patterns.matching import as_patterns, matched_patterns, taken
from starris.estimation.patterns.patterns import Patterns
from starris.estimation.process.channels import ChannelProcess, Link
from starris.model.arrays import Complexes
from starris.model.fields import Protocol

_STOCKED_SOUNDINGS, _STOCK = 4, 12
"""The most soundings, and patterns, that are chosen at once."""
_DECK, _MOST_DRAWN = 4, 512
"""Random patterns from whose elements the others are dealt, on a surface of more than so many elements."""


class Prober:
    """Each pattern serves one link on each plane, and the links take turns."""

    def __init__(self, setup: KnownSetup, seed: int) -> None:
        self._surface, self._rng, self._turn = setup.surface, np.random.default_rng(seed), 0
        self.has_steered = False
        """Whether any of the last patterns was chosen from what is known, and so may be a beam."""
        self._stock: Patterns | None = None
        self._used = 0
        unlike = setup.surface.group, setup.surface.fixed_elements, setup.surface.reflection_share
        self._deals = setup.surface.elements > _MOST_DRAWN and all(field is None for field in unlike)
        self._links: dict[int, list[Link]] = {}
        for link, plane in setup.planes.items():
            self._links.setdefault(plane, []).append(link)

    def patterns(self, count: int, process: ChannelProcess | None, is_steady: bool = False) -> Patterns:
        """A loop that `is_steady` gets patterns that were chosen a few soundings at a time."""
        if not is_steady or count > _STOCK // 2:
            self._stock = None
            return self._chosen(count, process)
        if self._stock is None or self._used + count > len(self._stock):
            self._stock, self._used = self._chosen(min(_STOCKED_SOUNDINGS * count, _STOCK), process), 0
        self._used += count
        return taken(self._stock, slice(self._used - count, self._used))

    def _chosen(self, count: int, process: ChannelProcess | None) -> Patterns:
        """Where all elements are alike, dealing random patterns is many times quicker than matching them."""
        links = (link for links in self._links.values() for link in links)
        if count <= _DECK or not self._deals or any(_is_steered(link, process) for link in links):
            return self._matched(count, process)
        deck, size = self._matched(_DECK, process), self._surface.elements
        cards = self._rng.integers(size, size=(count, size))
        cards += size * (np.arange(count) % _DECK)[:, None]
        coefficients = deck.coefficients.swapaxes(0, 1).reshape(2, -1).take(cards, 1).swapaxes(0, 1)
        states = None if deck.state_index is None else deck.state_index.take(cards)
        return as_patterns(self._surface, coefficients, states)

    def _matched(self, count: int, process: ChannelProcess | None) -> Patterns:
        targets = np.zeros((count, 2, self._surface.elements), complex)
        self.has_steered = False
        turns, self._turn = self._turn + np.arange(count), self._turn + count
        for order, (plane, links) in enumerate(self._links.items()):
            rows, rounds = np.arange(count), turns
            if self._surface.protocol is Protocol.TS:  # a pattern reaches one plane only
                rows = np.flatnonzero(turns % len(self._links) == order)
                rounds = turns[rows] // len(self._links)
            if process is not None:
                links = [link for link in links if link in process.posteriors] or links
            for place, link in enumerate(links):
                if len(own := rows[rounds % len(links) == place]):
                    targets[own, plane] = self._draws(len(own), link, process)
        return matched_patterns(self._surface, targets)

    def _draws(self, count: int, link: Link, process: ChannelProcess | None) -> Complexes:
        """Cascades of unit length, like the link's error."""
        draws = self._rng.standard_normal((count, self._surface.elements, 2)).view(complex)[..., 0]
        if process and _is_steered(link, process):
            draws, self.has_steered = process.posteriors[link].uncertain(draws), True
        return draws / (np.linalg.norm(draws, axis=1, keepdims=True) + 1e-300)


def _is_steered(link: Link, process: ChannelProcess | None) -> bool:
    return process is not None and link in process.posteriors and not process.links[link].tuning.wants_random
