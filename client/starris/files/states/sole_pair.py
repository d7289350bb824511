"""A table with one pair of parts leaves nothing to choose, so unknown words in their titles may pass."""

import difflib
import logging
import re

from starris.files.states import titles
from starris.files.states.columns import Column, is_pair, numbers
from starris.files.states.parts import part_of

_OTHER_SIDE = re.compile(r"trans|durch|forw|fwd|^out|^pass|^(t..?|rx|il|\d+)$|21|12|[^\x00-\u024f]")
"""Words that may mean transmission. A number may be a port, and a word in another script anything."""
_OTHER_QUANTITY = re.compile(r"squared|^sqr?$|absor[bp]")
"""Words for a power, or for what the element keeps."""
_VAGUE = {"angle", "ang", "gain", "loss", "attenuation"}
"""Much else than a coefficient has these, as in "beam angle" and "amplifier gain"."""
_LIKENESS = 0.65
"""By difflib's ratio, which "module" reaches with "modulus", and "fase" with "phase"."""


def plainly(parts: list[Column], side: str | None) -> list[Column]:
    """The parts without their unknown words, if they are the only pair and nothing points elsewhere."""
    measured = [part for part in parts if part.title.quantity or part.title.path or part.title.derived]
    pair = list({(part_of(part), part.title.unknown_words): part for part in measured}.values())
    unfamiliar = [one for one in pair if one.title.unknown_words and not (one.title.side or one.title.path)]
    if not (unfamiliar and len(pair) == 2 and is_pair(pair)):
        return parts
    alike = pair[0].title.unknown_words == pair[1].title.unknown_words
    if any(part.title.derived for part in measured) and not _is_no_impedance(measured):
        return parts
    if any(map(_points_elsewhere, unfamiliar)) or not (alike or all(map(_names_its_part, unfamiliar))):
        return parts
    if not (alike and side):
        named = next((part.title.side for part in pair if part.title.side), side or titles.REFLECTION)
        how = f"side={named!r}" if alike else unfamiliar[0].argument_for(unfamiliar[0].title.quantity)
        cause = f"columns {pair[0]} and {pair[1]} are taken for the {named}, as the table has no other pair"
        logging.getLogger("starris").warning("%s; give %s to confirm it", cause, how)
    return [
        part._replace(title=part.title._replace(unknown_words="", derived=False))
        if part.title.quantity
        else part
        for part in parts
    ]


def _points_elsewhere(part: Column) -> bool:
    """Whether an unknown word hints at another side or quantity, or at a setting, as in "bias amplitude"."""
    words = [word for word in part.title.unknown_words.split() if not word.startswith("polari")]
    return any(
        _OTHER_SIDE.search(word)
        or _OTHER_QUANTITY.search(word)
        or titles.KINDS.get(word) in ("label", "incidence")
        for word in words
    )


def _names_its_part(part: Column) -> bool:
    """Whether the title says magnitude or phase, however it spells that. "Isolation [dB]" does not."""
    names = [
        name for name, of in titles.QUANTITIES.items() if of == part.title.quantity and name not in _VAGUE
    ]
    return any(
        word in names or (len(word) > 3 and difflib.get_close_matches(word, names, cutoff=_LIKENESS))
        for word in set(titles.words_of(part.text)) - _VAGUE
    )


def _is_no_impedance(parts: list[Column]) -> bool:
    """A z may be any complex number, or a normalised impedance, whose real part is never negative."""
    reals = [part for part in parts if part.title.quantity == "real"]
    is_z = all(part.title.unknown_words == "z" for part in parts)
    return is_z and any(numbers(one).min() < 0 for one in reals)
