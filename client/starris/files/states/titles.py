"""What the title of a column says, as HFSS, CST, network analysers and people write it."""

import functools
import re
from typing import NamedTuple

REFLECTION, TRANSMISSION = SIDES = ("reflection", "transmission")
HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}


def _meanings(**spellings: str) -> dict[str, str]:
    return {word: meaning for meaning, words in spellings.items() for word in words.split()}


QUANTITIES = _meanings(
    magnitude="magnitude mag amplitude ampl amp abs gain modulus linmag linm logmag logm mlin mlog "
    "betrag magnitud amplitud ampiezza",
    loss="loss attenuation",
    phase="phase phases pha phs angle ang cang arg argument",
    real="real re",
    imaginary="imaginary imag im",
    complex="complex",
)
UNITS = _meanings(
    db="db db20 logmag logm mlog", deg="degrees degree degs deg grad °", rad="radians radian rads rad"
)
_SIDES = _meanings(
    reflection="reflection reflect reflected reflective refl ref return r gamma γ rho "
    "reflectance reflectivity",
    transmission="transmission transmit transmitted transmissive trans insertion t tau τ "
    "refraction refracted refractive through thru transmittance transmissivity",
)
KINDS = _meanings(
    incidence="incidence incident inc aoi theta θ phi φ azimuth elevation scan polarization polarisation pol",
    ambient="temperature temp celsius humidity dbm trial repeat repetition run sample distance",
    counter="index idx no nr n row point",
    result="impedance imp z zo zin ohm ohms ω admittance vswr swr delay time timestamp date "
    "error err std stdev sigma deviation uncertainty variance noise snr ripple "
    "resonance resonant bandwidth cutoff",
    label="state bias voltage volts current code bit bits capacitance length width size rotation "
    "v mv ma pf ff nf nh mm um µm μm cm nm mil",
)
_FREQUENCY = {
    *("frequency", "frequencies", "freqs", "freq", "frq", "f", "fc", "carrier", "stimulus"),
    *("frequenz", "fréquence", "frequence", "frecuencia", "frequenza", "частота", "频率", "周波数"),
}
_CONDITION = re.compile(
    r"\W*(wavelength|lambda|λ|omega|subcarrier|ao[ad]|(theta|phi)\d|th_?i|[tr]x[ _]?ang(le)?)(?![a-z])", re.I
)
"""Titles that begin so are about the wave. Later in a title, a wavelength is the unit of a length."""
_STAND_INS = {"nominal", "ideal", "target", "desired", "offset", "delay", "lag"}
_STAND_INS_IN_DB = {"power", "level", "efficiency", "reflectance", "transmittance", "reflectivity"}
"""A power has the same decibels as its amplitude."""
_ASIDE = re.compile(
    r"normal incidence|time.gated|de.?embedded|meta.?atom|at resonance|(vs|wrt|relative to)\.? reference"
    r"|(?<![\d.])(\d+ ?(ohms?|Ω|°C)|± ?180)|(?<=[a-z]{3})[ _#]+[\dxyn](?=$| ?[(\[]| (-|dB|deg|rad|°))",
    re.IGNORECASE,
)
"""What the title of a part may add without changing its meaning: a condition, a range, an index."""
_KNOWN = {*QUANTITIES, *UNITS, *_SIDES, *HERTZ, *_FREQUENCY}
_FILLER = re.compile(
    r"coeff(icient)?|coef|response|shift|part|value|val|data|formatted|lin(ear)?|log|u|unwrapped|wrapped"
    r"|meas(ured)?|sim(ulated)?|mean|avg|average|relative|normali[sz]ed|calibrated|unit|cell|element|ris"
    r"|surface|pin|diode|varactor|state|te|tm|co|pol|copol|factor|diff(erence)?|q|s|β|beta|θ|theta|φ|phi"
    r"|wrt|short|pec|in|of|at|the|(trc|tr|trace|ch|mem)\d*"
    r"|vna|pna|cst|hfss|comsol|feko|corrected|fitted|smoothed|gated|ratio|change|metasurface|irs|xx|yy"
)
_NOT_THE_COEFFICIENT = re.compile(
    r"[\^²%*]|§\W*[-+/]\s*(\d|\w*\(*§)|^[\d\s]*-\s*\w*\(*§|db10|normalize\(|sqrt|power|tance|ivity|efficiency"
    r"|antenna|cable|horn|reference|inciden|conj|^-[a-z]"
    r"|dbm|db[iuvµ](?![a-z])|db[uµ]v|mrad|π|(?<![a-z])(pi|turns?|cycles?|np|nepers?|mu|gon)(?![a-z])"
)
"""Marks of an expression, a power, an odd unit, or a value not the cell's own. § is an S-parameter."""

_PORT = r"[\w.]+(?::\w+|\(\d+\))?"
_S_PARAMETERS = [
    re.compile(rf"(?<![a-z])St?\(\s*({_PORT})\s*[,;]\s*({_PORT})\s*\)", re.IGNORECASE),  # HFSS, ADS
    re.compile(
        r"(?<![a-z])S((?:Zmin|Zmax|\d+)(?:\(\d+\))?)[,;_]((?:Zmin|Zmax|\d+)(?:\(\d+\))?)", re.I
    ),  # CST
    re.compile(r"(?:(?<![A-Za-z])s|(?<![A-Z])S)[_\[{ ]{0,2}([1-9]),?([1-9])(?!\d|\.\d)"),
]
_OTHER_PARAMETER = re.compile(r"(?<![a-z])(?:(?:[zy]t?|zo|gamma)\([^)]*\d[^)]*\)|[zy]\d,?\d)", re.IGNORECASE)
_PART_OF_Z = re.compile(r"(?i:re(al)?|im(ag)?)[ _(]+z\)?|z[ _](?i:re(al)?|im(ag)?)")
_TIMES, _PI, _LAST = r" ?\.?[*·×] ?", r"(?:pi|π)", r"(?![\w.]|[ )]*[-+/*])"
_CONVERSIONS = {
    re.compile(pattern, re.IGNORECASE): unit
    for pattern, unit in {
        r"\b(np|numpy|math)\.|\bunwrap(?=\()": "",
        r"(?<![\d.])20 ?[*·×]? ?(log|lg)(_?10)?|\bmag2db": "dB ",
        rf"({_TIMES}\(?180 ?/ ?{_PI}\)?| ?/ ?{_PI}{_TIMES}180){_LAST}": " deg ",
        rf"^\(?180 ?/ ?{_PI}\)?{_TIMES}|\brad2deg": "deg ",
        rf"({_TIMES}\(?{_PI} ?/ ?180\)?| ?/ ?180{_TIMES}{_PI}){_LAST}|\bdeg2rad": " rad ",
    }.items()
}
"""Expressions that only change the unit, and the unit that each gives."""
_RETURN_LOSS = re.compile(r"RL[\W_]*dB\W*", re.IGNORECASE)
"""Only so. With other words or units, RL may be a load or a pair of circular polarisations."""
_VARIABLE = re.compile(
    r"""(\$?[^\W\d]\w*)\s*=\s*(?:'([^']*)'|"([^"]*)"|([^\s;,){}\]]+(?:,\d\w*)?(?: ?\w?Hz)?))"""
)
_MENTIONS = {
    "frequency": re.compile(r"(?<![a-z\d.,])(\d+(?:[.,]\d+)? ?[MGT]Hz)(?![a-z])", re.IGNORECASE),
    "state": re.compile(
        r"(?<![a-z\d.])(on|off|state[ _]?\d+|-?\d+(?:\.\d+)? ?(?:V|pF))(?![a-z])", re.IGNORECASE
    ),
    "index": re.compile(r"(?<=§) \((\d+)\)"),  # CST's number of the run
}


_LEAST_CARRIER_MHZ = 300
"""Fewer MHz in a remark are rather a bandwidth."""


class SParameter(NamedTuple):
    """An S-parameter: the port and mode where the wave leaves, and those where it enters."""

    name: str
    leaves: tuple[str, str]
    enters: tuple[str, str]


class Title(NamedTuple):
    kind: str
    """"coefficient", "frequency", "unknown", or a key of `KINDS`."""
    quantity: str = ""
    unit: str = ""
    side: str = ""
    path: SParameter | None = None
    variables: tuple[tuple[str, str], ...] = ()
    """The design variables that the title fixes."""
    unknown_words: str = ""
    """Its words that mean nothing here."""
    derived: bool = False
    """Whether it may be something made from the coefficient, such as its square."""
    stands_in: bool = False
    """Whether it is the part all the same, where no other column gives that: a "nominal phase"."""
    sign: str = ""
    """"negative" for minus the phase, and "delay" where it may be that or the phase itself."""


@functools.lru_cache(maxsize=4096)
def parse(title: str) -> Title:
    found = variables(title)
    rest = _VARIABLE.sub(" ", title).rstrip(" -") if found else title
    if _OTHER_PARAMETER.search(rest):
        return Title("result")
    if _PART_OF_Z.fullmatch(rest):
        return parse(rest.replace("z", ""))._replace(unknown_words="z", derived=True)
    if _RETURN_LOSS.fullmatch(rest):
        return parse("return loss dB")._replace(variables=tuple(found.items()), derived=True, stands_in=True)
    for conversion, unit in _CONVERSIONS.items():
        rest = conversion.sub(unit, rest)
    rest, path = _take_path(rest)
    for name, pattern in _MENTIONS.items():
        if mentioned := pattern.findall(rest):
            found[name] = " ".join(mentioned)
        rest = pattern.sub(" ", rest)
    words = words_of(rest)
    if measures := any(word in QUANTITIES and word not in ("angle", "ang") for word in words):
        words = words_of(rest := _ASIDE.sub(" ", rest))
    stand_ins = _stand_ins(words, is_part=measures or bool(path))
    is_delay = bool(stand_ins & {"delay", "lag"})
    if stand_ins:
        rest = re.sub("|".join(stand_ins), " ", rest, flags=re.IGNORECASE)
        words = [word for word in words if word not in stand_ins or word in _SIDES]
    kinds = [kind for kind in dict.fromkeys(KINDS.values()) if kind in map(KINDS.get, words)]
    # The last unit counts: HFSS can show ang_deg in radians.
    unit = next((UNITS.get(word, word) for word in reversed(words) if word in UNITS or word in HERTZ), "")
    unknown_words = " ".join(word for word in words if word not in _KNOWN and not _FILLER.fullmatch(word))
    if "result" in kinds:
        return Title("result")
    if not (measures or path):
        if _CONDITION.match(rest) and unit not in HERTZ:
            return Title("incidence")
        if unit in HERTZ or (_FREQUENCY & set(words)) - ({"f", "fc", "carrier"} if unknown_words else set()):
            return Title("frequency", unit=unit if unit in HERTZ else "", unknown_words=unknown_words)
        if kinds:  # an "incidence angle" is no phase, but "phase θ" is
            return Title(kinds[0])
    meaning = _coefficient(rest, words, unit, path)
    if not (meaning.quantity or meaning.side or path):
        return Title("result" if re.fullmatch(r"\w+\(.*\) \[\]", title) else "unknown")
    if stand_ins and not meaning.derived:
        meaning = meaning._replace(derived=True, stands_in=not unknown_words, sign="delay" * is_delay)
    return meaning._replace(variables=tuple(found.items()), unknown_words=unknown_words)


def _stand_ins(words: list[str], is_part: bool) -> set[str]:
    """The words that make a column second best for its part."""
    if not {"group", "time", "s", "ms", "us", "ns", "ps"}.isdisjoint(words):
        return set()
    found = (_STAND_INS if is_part else set()) | (_STAND_INS_IN_DB if "db" in words else set())
    return (found if "phase" in words else found - {"delay", "lag"}).intersection(words)


def _coefficient(text: str, words: list[str], unit: str, path: SParameter | None) -> Title:
    quantities = {QUANTITIES[word] for word in words if word in QUANTITIES}
    quantities -= {"magnitude"} if "loss" in quantities else set()
    if not quantities and unit in UNITS.values():
        quantities = {"magnitude" if unit == "db" else "phase"}
    sides = {_SIDES[word] for word in words if word in _SIDES}
    # Only the whole word outweighs the ports, as where S21 between two horns is the reflection.
    if path and _side_of(path) and sides.isdisjoint(words):
        sides.add(_side_of(path))
    derived = len(quantities) > 1 or len(sides) > 1 or bool(_NOT_THE_COEFFICIENT.search(text.lower()))
    side = sides.pop() if len(sides) == 1 else ""
    return Title("coefficient", min(quantities, default=""), unit, side, path, derived=derived)


def variables(text: str) -> dict[str, str]:
    """Settings such as HFSS's `Cv='0.2pF'` and CST's `{Cv=0.2; h=1.5}`."""
    return {match[1]: next(filter(None, match.groups()[1:]), "") for match in _VARIABLE.finditer(text)}


def remarked(text: str) -> dict[str, str]:
    """The settings in the remarks above a table, with a carrier as in "at 5.2 GHz", or a side as caption."""
    found = variables(text)
    carriers = [
        value
        for value in _MENTIONS["frequency"].findall(_VARIABLE.sub(" ", text))
        if value[-3] not in "mM" or float(value[:-3].replace(",", ".")) >= _LEAST_CARRIER_MHZ
    ]
    for line in text.split("\n"):
        caption = line.strip('#%!=-*:;,"\t ')
        if re.fullmatch(r"\w{3,}", caption) and (side := side_alone(caption)):
            found["caption"] = side
    return ({"frequency": carriers[0]} if len(carriers) == 1 else {}) | found


def side_alone(text: str) -> str:
    """The side, if the text names one and nothing else."""
    title = parse(text)
    return "" if title.quantity or title.unknown_words else title.side


def _take_path(text: str) -> tuple[str, SParameter | None]:
    for pattern in _S_PARAMETERS:
        if match := pattern.search(text):
            leaves, enters = (re.split(r"[:()]", f"{port.lower()}:1")[:2] for port in match.groups())
            simple = re.fullmatch(r"\d \d", " ".join(match.groups()))
            name = f"S{match[1]}{match[2]}" if simple else match[0]
            return pattern.sub("§", text), SParameter(name, (leaves[0], leaves[1]), (enters[0], enters[1]))
    return text, None


def _side_of(path: SParameter) -> str:
    if path.leaves[0] == path.enters[0]:
        return REFLECTION
    # Beyond two numbered ports, some are other polarisations on the same side.
    beyond = any(port.isdecimal() and port not in ("1", "2") for port in (path.leaves[0], path.enters[0]))
    return "" if beyond else TRANSMISSION


def words_of(text: str) -> list[str]:
    text = re.sub(
        r"V/V|a\.u\.?|\[1\]|[(\[]-?\d+ ?(-|to|\.\.) ?\d+(?=°?[)\]])", " ", text
    )  # no unit, or a range
    text = re.sub(r"(°|deg\w*)[ _]?[CFK]\b|(?<=^T) ?[(\[]K[)\]]", " celsius ", text)
    text = re.sub(r"\|(.+)\|", r" magnitude \1 ", text).replace("∠", " phase ").replace("º", "°")
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z]|dB)|(?<=[RT])(?=dB|mag|ph|amp|xx|yy)", " ", text)
    spaced = re.sub(r"(?<=\w)(?=[kmgt]hz)|(?:(?<=gamma)|(?<=γ))(?=\d)", " ", spaced.lower())
    return re.findall(r"[^\W\d_]+\d*|\d+|°", re.sub(r"log\W*mag", "logmag", spaced))
