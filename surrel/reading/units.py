"""The units of structural engineering, whether two are the same, and which suits a number."""

import math
import re
import unicodedata
import warnings
from collections.abc import Iterable

from surrel.errors import InputError

Size = tuple[float, int, int, int, int]
"""In SI, with the powers of mass, length, time and temperature."""

_POUND, _INCH, _GRAVITY = 0.45359237, 0.0254, 9.80665
_LBF, _FOOT, _DAY = _POUND * _GRAVITY, 12 * _INCH, 86_400
_BY_DIMENSION: dict[tuple[int, int, int, int], dict[str, float]] = {
    (0, 0, 0, 0): {
        "% percent": 0.01, "‰": 1e-3, "ppm με microstrain": 1e-6, "rad": 1, "mrad": 1e-3,
        "° deg degree degrees": math.pi / 180, "cycle cycles blows": 1, "kcycles": 1e3,
    },
    (1, 0, 0, 0): {"kg": 1, "t Mg tonne tonnes": 1e3, "lbm": _POUND},
    (0, 1, 0, 0): {
        "m metre metres meter meters": 1, "km": 1e3, "dm": 0.1, "cm": 0.01, "mm": 1e-3, "μm um": 1e-6,
        "in inch inches": _INCH, "ft foot feet": _FOOT, "yd": 3 * _FOOT, "mil": _INCH / 1000,
    },
    (0, 0, 1, 0): {
        "s sec second seconds": 1, "ms": 1e-3, "min minutes": 60, "h hr hour hours": 3600, "d day days": _DAY,
        "weeks": 7 * _DAY, "months": 30.4375 * _DAY, "yr year years": 365.25 * _DAY,
    },
    (0, 0, -1, 0): {"Hz": 1, "kHz": 1e3, "rpm": 1 / 60},
    (0, 1, -1, 0): {"mph": 0.44704, "kph": 1 / 3.6, "knots": 1852 / 3600},
    (1, 1, -2, 0): {
        "N": 1, "daN": 10, "kN KN kn": 1e3, "MN": 1e6, "kgf": _GRAVITY, "tf": 1e3 * _GRAVITY,
        "lb lbs lbf": _LBF, "kip kips Kip Kips": 1e3 * _LBF,
    },
    (1, 0, -2, 0): {"plf": _LBF / _FOOT, "klf": 1e3 * _LBF / _FOOT},
    (1, -1, -2, 0): {
        "Pa": 1, "hPa": 100, "kPa KPa kpa": 1e3, "MPa Mpa MPA mpa": 1e6, "GPa Gpa": 1e9, "bar": 1e5,
        "psi PSI": _LBF / _INCH**2, "ksi KSI": 1e3 * _LBF / _INCH**2, "psf": _LBF / _FOOT**2,
        "ksf": 1e3 * _LBF / _FOOT**2, "tsf": 2e3 * _LBF / _FOOT**2,
    },
    (1, -2, -2, 0): {"pcf": _LBF / _FOOT**3},
    (1, 2, -2, 0): {"J Nm": 1, "kJ kNm KNm": 1e3, "MNm": 1e6, "Nmm": 1e-3, "kNmm": 1, "kNcm": 10},
    # Their zeros differ, so no two of these may be of one size.
    (0, 0, 0, 1): {"K": 1, "°C degC": 1.01, "°F degF": 5 / 9},
}  # fmt: skip
_SIZES: dict[str, Size] = {
    word: (size, *dimension)
    for dimension, sizes in _BY_DIMENSION.items()
    for words, size in sizes.items()
    for word in words.split()
}
# From these sizes on, a number gets an exponent; or, if its unit takes one, a prefix.
LARGE, _LONG = 1e6, 1e4
_PREFIXES = ["", "k", "M", "G"]
_TAKES_A_PREFIX = re.compile(r"([kM]?)(Pa|J|W|Hz|N(?:[ ·*.]?m|/m\^?[23²³]?)?)")
_FACTOR = re.compile(r"(/?)([^\d\s/*·.^-]+)(?:(?:\^|\*\*)?(-?\d))?[\s*·.-]*")


def size_of(unit: str) -> Size | None:
    """None unless it is a product or a quotient of known units, such as ``kN/m²``."""
    text = unicodedata.normalize("NFKC", unit).replace("−", "-").strip().removeprefix("1")
    text = re.sub(r"\s*/\s*", "/", text)
    factors = [*_FACTOR.finditer(text)]
    if not factors or "".join(f[0] for f in factors) != text or any(f[2] not in _SIZES for f in factors):
        return None
    powers = [(-1 if f[1] else 1) * int(f[3] or 1) for f in factors]
    sizes, *dimensions = zip(*(_SIZES[f[2]] for f in factors), strict=True)
    mass, length, time, temperature = (sum(map(int.__mul__, powers, each)) for each in dimensions)
    return math.prod(map(pow, sizes, powers)), mass, length, time, temperature


def handy(unit: str, values: Iterable[float | None]) -> tuple[float, str]:
    """What to divide them by for people to read, and the unit that they then have: 1e6 and MPa, for Pa."""
    sizes = sorted(abs(value) for value in values if value and math.isfinite(value))
    if not sizes or not (found := _TAKES_A_PREFIX.fullmatch(unit.strip())) or sizes[len(sizes) // 2] < _LONG:
        return 1.0, unit
    given = _PREFIXES.index(found[1])
    steps = min(
        int(math.log10(sizes[len(sizes) // 2]) // 3), len(_PREFIXES) - 1 - given - (found[2][0] == "N")
    )
    return 1e3**steps, _PREFIXES[given + steps] + found[2]


def in_thousands(value: float, digits: int, keep_zeros: bool = False) -> str:
    """A large number with an exponent that is a multiple of 3, as in 180e6."""
    if not LARGE <= abs(rounded := float(f"{value:.{digits}g}")) < math.inf:
        return f"{value:.{digits}g}"
    power = int(math.log10(abs(rounded)) // 3) * 3
    return f"{rounded / 10**power:{'#' * keep_zeros}.{max(digits, 3)}g}".rstrip(".") + f"e{power}"


def check_unit(source: str, found: str, wanted: str) -> None:
    """Refuse numbers whose unit is not the input's. `source` names their column."""
    if {found, wanted} & {"", "-"} or found == wanted:
        return
    sizes = size_of(found), size_of(wanted)
    if not (sizes[0] and sizes[1]):
        if found.lower() != wanted.lower():
            warnings.warn(
                f"{source} is in {found}, and the input in {wanted}. They are taken to be the same unit.",
                stacklevel=4,
            )
    elif sizes[0][1:] != sizes[1][1:] or not math.isclose(sizes[0][0], sizes[1][0]):
        raise InputError(
            f"{source} is in {found}, but the input is in {wanted}. Convert the numbers and the heading."
        )
