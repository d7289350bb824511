"""The emulator, beside its channels and noise in bare NumPy."""

from collections.abc import Callable

import numpy as np

from feature_rows.estimation import ONE_BIT
from feature_rows.feature import SEED, Feature, Pair
from starris.emulator import EmulatedTestbed, Room, Scenario, draw_problem, measure
from starris.emulator.fading import complex_normal
from starris.emulator.images import box_images
from starris.estimation import Patterns
from starris_service import solve

_PATTERNS = 32


def _image_sum(room: Room) -> Callable[[float], np.ndarray]:
    """A walking user's hop to each element, as a sum of spherical waves from its images in the walls."""
    scenario, start = room.scenario, room.user_positions_m(0.0)[0]
    corner = np.array(scenario.size_m) / [2, 1, 2]
    images = box_images(corner * [-1, 0, -1], corner, scenario.wall_reflection, scenario.bounces)
    facing = images.of(start)[:, 1] > 0
    offset, mirror, gain = (part[facing] for part in images)
    elements = room.element_positions_m

    def hop(time_s: float) -> np.ndarray:
        sources = offset + mirror * (start + np.array([time_s, 0, 0]))
        length = np.sqrt((sources**2).sum(1)[:, None] + (elements**2).sum(1) - 2 * sources @ elements.T)
        return gain @ (np.exp(-2j * np.pi / scenario.wavelength_m * length) / length)

    return hop


def room_moment(edge: int) -> Pair:
    room = Room(seed=SEED, rows=edge, columns=edge)
    hop = _image_sum(room)
    yield lambda: room(0.3), lambda: hop(0.3)


def _sounding(edge: int, pattern_s: float) -> Pair:
    room, random = Room(seed=SEED, rows=edge, columns=edge), np.random.default_rng(SEED)
    testbed, hop = EmulatedTestbed(room, pattern_s=pattern_s, **ONE_BIT), _image_sum(room)
    states = random.integers(2, size=(_PATTERNS, edge**2))
    patterns, signs, bs_hop = Patterns.from_states(states, **ONE_BIT), 1.0 - 2 * states, hop(0.0)

    def script() -> np.ndarray:
        if not pattern_s:
            return signs @ (hop(0.0) * bs_hop) + complex_normal(random, (_PATTERNS,))
        heard = [row @ (hop(turn * pattern_s) * bs_hop) for turn, row in enumerate(signs)]
        return heard + complex_normal(random, (_PATTERNS,))

    yield lambda: testbed.sound(patterns), script


def drawn(elements: int) -> Pair:
    scenario = Scenario(elements=elements)

    def script() -> list[np.ndarray]:
        random = np.random.default_rng(SEED)
        return [
            np.exp(1j * np.pi * np.outer(np.sin(random.random(count)), np.arange(elements)))
            + complex_normal(random, (count, elements))
            for count in (scenario.tx_antennas, len(scenario.user_centres_m))
        ]

    yield lambda: draw_problem(scenario, SEED), script


def measured(symbols: int) -> Pair:
    problem, random = draw_problem(seed=SEED), np.random.default_rng(SEED)
    solution, links = solve(problem), 2 * problem.users
    gains = complex_normal(random, (links, links))

    def script() -> np.ndarray:
        sent = complex_normal(random, (links, symbols))
        heard = gains @ sent + complex_normal(random, (links, symbols))
        fitted = (heard * sent.conj()).sum(1) / (np.abs(sent) ** 2).sum(1)
        return np.abs(fitted) ** 2 / (np.abs(heard - fitted[:, None] * sent) ** 2).mean(1)

    yield lambda: measure(problem, solution, symbols), script


_PANELS = {"M = 144": 12, "M = 1,600": 40}
FEATURES = [
    Feature("`draw_problem`", "Its two Rician hops", drawn, {"M = 48": 48, "M = 3,000": 3000}),
    Feature("`Room`, one moment", "A sum over the user's images", room_moment, _PANELS),
    Feature(
        f"`sound`, {_PATTERNS} patterns at once",
        "A sum over images, and noise",
        lambda edge: _sounding(edge, 0),
        _PANELS,
    ),
    Feature(
        "`sound`, while the user walks",
        "A sum over images for each pattern",
        lambda edge: _sounding(edge, 1e-4),
        _PANELS,
    ),
    Feature("`measure`", "Symbols through a 4×4 matrix", measured, {"1,000 symbols": 1000, "50,000": 50_000}),
]
