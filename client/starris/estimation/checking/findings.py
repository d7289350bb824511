"""Turns what was found of the elements, the mounting and the states into verdicts."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from starris.estimation.checking.mounting import MOUNTINGS, Mountings
from starris.estimation.checking.result import listed
from starris.estimation.checking.steps import Steps
from starris.estimation.checking.tiles import Discord
from starris.hardware.panel import Panel
from starris.model.arrays import Complexes, Flags, Reals

_SURE, _MATTERS_DEG, _MATTERS_DB = 3.0, 15.0, 2.0
"""A table is wrong if it is off by so many standard errors, and by enough to matter."""
_LEAST_ERROR_DB, _USELESS_DB = 0.2, 1.0
"""The least standard error of a level, and that past which it is not worth stating."""
_FEW_UNSURE = 0.1
"""The share of the elements up to which those in doubt are put down to fades."""
_NO_SIGHT = (
    "the mounting, since none gives a line of sight between the radios' places. Check those and their order, "
    "the pitch and the carrier, and that nothing stands in the way."
)


@dataclass
class Findings:
    faults: list[str] = field(default_factory=list)
    passed: list[str] = field(default_factory=list)
    unknown: list[str] = field(default_factory=list)

    def of_elements(
        self, dead: Flags, unsure: Flags, held: Flags, level_db: Reals, tiles: tuple[int, int], is_lit: bool
    ) -> dict[str, Any]:
        """Each of these returns its part of the diagnosis. `is_lit` says that a line of sight was found."""
        rows, columns = (dead.all(along) & (dead.shape[along] > 1) for along in (1, 0))
        for noun, flags, levels in (("row", rows, level_db), ("column", columns, level_db.T)):
            if flags.any():
                down_db = -10 * np.log10(np.mean(10 ** (levels[flags] / 10)))
                which = _are_dead(noun, "", np.flatnonzero(flags).tolist())
                self.faults.append(f"{which}, with an effect that reads {down_db:.0f} dB below the others'.")
        alone = [(row, column) for row, column in np.argwhere(dead & ~rows[:, None] & ~columns).tolist()]
        high, wide = dead.shape[0] // tiles[0], dead.shape[1] // tiles[1]
        is_off = np.asarray(dead.reshape(tiles[0], high, tiles[1], wide).all((1, 3)))
        for noun, places in (
            ("the tile", [tuple(place) for place in np.argwhere(is_off).tolist()]),
            ("the element", [place for place in alone if not is_off[place[0] // high, place[1] // wide]]),
        ):
            self.faults += [f"{_are_dead(noun, ' at (row, column)', places)}."] if places else []
        if working := int((~dead & ~unsure).sum()):
            self.passed.append(f"{working:,} of {dead.size:,} elements respond to their states.")
        if held.any():
            self.unknown.append(
                f"whether the elements that the patterns never change work: {held.sum():,} in all."
            )
        unsure = unsure & ~held
        if not (working or dead.any() or is_lit):
            self.unknown.append(
                "whether the panel works at all, since no element was seen to respond. Check that it is "
                "powered, connected and lit, and that the log matches the patterns. If so, noise hides it: "
                "take more readings, raise the power, or block the direct path."
            )
        elif unsure.mean() > _FEW_UNSURE:
            self.unknown.append(
                f"whether {unsure.sum():,} of the elements work. Take more readings, raise the power, block "
                "the direct path, or add a measurement from another place."
            )
        elif unsure.any():
            doubted = listed([str(tuple(place)) for place in np.argwhere(unsure).tolist()])
            self.unknown.append(
                f"a dead element from a fade at {doubted}. Add a measurement from another place."
            )
        lines = [tuple(np.flatnonzero(one).tolist()) for one in (rows, columns)]
        return {"dead_rows": lines[0], "dead_columns": lines[1], "dead_elements": tuple(alone)}

    def of_tiles(self, given: Panel, discord: Discord) -> dict[str, Any]:
        """In place of the mounting, which no flip or turn of the whole panel describes."""
        causes = (
            "tiles or gaps that were left out or are wrong, boards on each other's ports, and a board that "
            "is turned or has its states inverted"
        )
        if discord.is_misplaced:
            self.unknown.append(f"{_NO_SIGHT} If they are right, look for {causes}.")
        elif not discord.is_sure:
            self.unknown.append(
                "the mounting, since the parts of the panel seem to disagree in phase. A strong reflection "
                f"can do that, so measure from another place. Also look for {causes}."
            )
        else:
            advice = (
                f"Most likely {listed([*discord.causes])}"
                if discord.causes
                else f"Check the distances, and look for {causes}"
            )
            self.faults.append(
                f"the parts of the panel disagree, so they would not add up to one beam. {advice}. "
                "Put that right, and check again."
            )
        return {"panel": given, "mountings": (), "has_wrong_tiles": discord.is_sure}

    def of_mounting(self, given: Panel, found: Mountings | None, has_phase: bool) -> dict[str, Any]:
        """Nothing is `found` without the radios' places."""
        allowed = found.panels if found else []
        is_wrong = bool(allowed) and not any(_are_alike(given, one) for one in allowed)
        if found is None:
            self.unknown.append("the mounting, without the pitch, the carrier and the radios' rough places.")
        elif not allowed:
            self.unknown.append(_NO_SIGHT)
        elif len(allowed) == 1:
            lines, verdict = (self.faults, "not as given") if is_wrong else (self.passed, "as given")
            # A gap that adds a whole turn of phase at these places leaves no trace in the readings.
            caveat = " This assumes that it has no gaps between boards." * (
                not is_wrong and not any(given.gaps)
            )
            lines.append(f"the panel is mounted {describe(allowed[0])}, {verdict}.{caveat}")
        else:
            if is_wrong:
                self.faults.append(f"the panel is not mounted {describe(given)}, as was given.")
            nearer = "" if has_phase else " With power alone, also stand the radios nearer."
            advice = (
                "Put the receiver about 45° from the mirror direction, past the BS, and 15° above or below "
                f"it.{nearer}"
            )
            if found.unseen:
                advice = (
                    f"No mounting gives a line of sight to place {found.unseen[0] + 1}. Check the places and "
                    "their order, the pitch, the order in which the device numbers its elements, and that "
                    "nothing stands in the way. Noise may also hide it."
                )
            which = f"whether the panel is mounted {listed([*map(describe, allowed)], 'or')}"
            self.unknown.append(f"{which if len(allowed) < len(MOUNTINGS) else 'the mounting'}. {advice}")
        panel = allowed[0] if allowed and is_wrong else given
        return {"panel": panel, "mountings": tuple(allowed), "is_remounted": is_wrong}

    def of_no_steps(self, has_dead: bool, has_unsure: bool) -> None:
        """Says which elements, if any, are why the readings do not show the steps."""
        if has_dead or has_unsure:
            which = "dead" if has_dead else "in doubt"
            cause = (
                f"elements that are {which} may be stuck, and what they reflect would pass for a wrong step. "
                + ("Repair them" if has_dead else "Settle those first")
                + " and check again, with one measurement where a mirror would send the beam."
            )
        else:
            cause = (
                "too little of the reading comes from what the states share. That part is strongest with "
                "the receiver where a mirror would send the beam."
            )
        self.unknown.append(f"the step in phase between states, since {cause}")

    def of_steps(self, steps: Steps, stated: Complexes, is_signed: bool) -> Complexes | None:
        """The K coefficients that the states really have, if those `stated` are wrong."""
        is_wrong, error_db = are_wrong(steps, stated), max(steps.error_db, _LEAST_ERROR_DB)
        levels = listed([f"{round(20 * np.log10(abs(ratio)), 1) + 0:+.1f}" for ratio in steps.ratios[1:]])
        change = np.abs(steps.ratios / (stated / stated[0]))
        is_shown = np.abs(20 * np.log10(change)) > _SURE * error_db
        has_level = error_db <= _USELESS_DB or is_shown.any()
        level = f" and the level by {levels} ± {2 * error_db:.1f} dB" if has_level else ""
        (self.faults if is_wrong else self.passed).append(
            f"from state 0, the phase steps by {_phases(steps.ratios)} ± {2 * steps.error_deg:.0f}°{level}, "
            f"{steps.basis}. The table has {_phases(stated / stated[0])}."
        )
        if not has_level:
            self.unknown.append(
                f"the states' levels to better than {2 * error_db:.0f} dB, because of noise or of what dead "
                "elements reflect. They are left as given."
            )
        if is_wrong and not is_signed:
            self.unknown.append(
                "whether those steps advance or delay the phase, from power alone. The table that is given "
                "here has the sign nearest to yours. Pilots would tell, or the places of nearby radios."
            )
        real = steps.ratios / np.where(is_shown, 1, change)
        return real / np.abs(real).max() * np.abs(stated).max() if is_wrong else None


def are_wrong(steps: Steps, stated: Complexes) -> bool:
    change = steps.ratios / (stated / stated[0])
    off_deg, off_db = np.degrees(np.abs(np.angle(change))).max(), np.abs(20 * np.log10(np.abs(change))).max()
    return bool(
        off_deg > max(_SURE * steps.error_deg, _MATTERS_DEG)
        or off_db > max(_SURE * steps.error_db, _MATTERS_DB)
    )


def describe(panel: Panel) -> str:
    """A mounting, in the words of its flags."""
    flip = {"none": "", "horizontal": "flipped horizontally", "vertical": "flipped vertically"}
    turn = f"rotated by {panel.rotation_deg % 360}°" * bool(panel.rotation_deg % 360)
    return " then ".join(filter(None, (flip.get(panel.flip, "flipped both ways"), turn))) or "upright"


def _are_dead(noun: str, where: str, items: list[Any]) -> str:
    many = len(items) > 1
    return f"{noun}{'s' * many}{where} {listed([*map(str, items)])} {'are' if many else 'is'} dead"


def _are_alike(one: Panel, other: Panel) -> bool:
    numbers = np.arange(one.rows * one.columns)
    return one.rows == other.rows and np.array_equal(one.grid(numbers), other.grid(numbers))


def _phases(ratios: Complexes) -> str:
    return listed([f"{round(phase) % 360}°" for phase in np.degrees(np.angle(ratios[1:]))])
