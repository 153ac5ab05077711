"""What `surrel init` writes: a small study that works as it is, or one around the user's own deck."""

import re
import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path

from surrel import limits
from surrel.errors import InputError, suggest
from surrel.models.versions.references import included
from surrel.reading.text import parse_number, read_bytes


@dataclass(frozen=True)
class _Solver:
    """Patterns are sought at the start of a line, in either case."""

    sign: str
    commands: tuple[list[str], ...]
    """The first whose program is installed is taken."""
    deck: str
    results: str
    modulus: tuple[str, ...]
    """The group of each is Young's modulus of the first material."""
    frequency: str = "(?!)"
    buckling_factor: str = "(?!)"
    needs: str = ""


_ELASTIC = (r"\*ELASTIC *(?:, *TYPE *= *ISO\w*)?\s*\n(?:\*\*.*\n)* *([^,\s]+)",)
_PRINTS = "*NODE PRINT and U"
_LS_DYNA_MATERIAL = r"\*MAT_(?:ELASTIC|PLASTIC_KINEMATIC|PIECEWISE_LINEAR_PLASTICITY|0?0[13]|0?24)"
_LS_DYNA_CARD = rf"{_LS_DYNA_MATERIAL}(?:_TITLE\s*\n(?:\$.*\n)*.*)? *\r?\n(?:\$.*\n)*"
SOLVERS = {
    "nastran": _Solver(
        r" *(?:CEND|BEGIN +BULK)", (["nastran", "job.bdf", "batch=no", "scr=yes"], ["mystran", "job.bdf"]),
        "job.bdf", "job.f06",
        (r"MAT1 *,[^,\n]*, *([^,\s]+)", r"MAT1\*[^,\n]{19}([^,\n]{16})", r"MAT1 [^,\t\n]{11}([^,\n]{8})"),
        r" *SOL +(?:1?0?3|\w*MODES)\b", r" *SOL +(?:1?0?5|\w*BUCK\w*)\b", "DISPLACEMENT(PRINT) = ALL",
    ),
    "ls_dyna": _Solver(
        r"\*KEYWORD", (["ls-dyna", "i=job.k"], ["lsdyna", "i=job.k"]), "job.k", "d3plot",
        (_LS_DYNA_CARD + r"[^,\n]*,[^,\n]*, *([^,\s]+)", _LS_DYNA_CARD + r"[^,\n$]{20}([^,\n]{10})"),
        needs="*DATABASE_BINARY_D3PLOT",
    ),
    "ansys": _Solver(
        r" */(?:PREP7|SOLU|BATCH)", (["mapdl", "-b", "-j", "job", "-i", "job.dat", "-o", "job.out"],),
        "job.dat", "job.rst",
        (r" *MP *, *EX *,[^,\n]*, *([^,!\s]+)", r" *MPDATA *, *EX *,[^,\n]*,[^,\n]*, *([^,!\s]+)"),
        r" *ANTYPE *, *(?:MODA|2)", r" *ANTYPE *, *(?:BUCK|1)", "SOLVE, and no /FILNAME",
    ),
    "abaqus": _Solver(
        r" *\*STEP", (["abaqus", "job=job", "interactive"],), "job.inp", "job.dat", _ELASTIC,
        r"\*FREQUENCY", r"\*BUCKLE", _PRINTS,
    ),
    "calculix": _Solver(
        r" *\*STEP", (["ccx", "job"],), "job.inp", "job.dat", _ELASTIC, r"\*FREQUENCY", r"\*BUCKLE", _PRINTS
    ),
}  # fmt: skip
_STUDY = """\
# Next: `surrel check study.toml` makes trial runs, and shows what was read.
title = "{title}"
limit_state = "{limit_state}"   # failure is where this is at most 0

[inputs]
limit = 1.0   # replace it with yours, in the deck's units

# Every input needs its name in {template}, as E has: {placeholder}
[inputs.E]
distribution = "lognormal"
mean = {modulus!r}
cov = 0.05   # replace it with yours

[model]
command = {command}
templates = {{ "{deck}" = "{template}" }}
{delimiters}outputs.{response} = {{ {reader} }}
"""


def starter() -> dict[str, bytes]:
    items = files("surrel.study").joinpath("starter").iterdir()
    return {item.name.removesuffix(".txt"): item.read_bytes() for item in items if item.is_file()}


def around_a_deck(path: Path, name: str | None) -> tuple[dict[str, bytes], list[str]]:
    """The files by name, and what the user should know of them."""
    text = read_bytes(path).decode("latin-1")
    solver = SOLVERS[name := _named(name) if name else _recognised(path, text)]
    command = next((words for words in solver.commands if shutil.which(words[0])), solver.commands[0])
    notes = [f"{path.name} is taken for a deck of {name}; --solver names another."]
    if not shutil.which(command[0]):
        notes.append(f"The program '{command[0]}' is not on the PATH. Put yours in the study's command.")

    has_braces = bool(re.search(r"\{[{%]", text))
    opening, closing = ("<<", ">>") if has_braces else ("{{", "}}")
    template, modulus, placeholder = text, 1.0, f"{opening} E {closing}"
    if found := _modulus(solver, text):
        modulus, width = parse_number(found[1]), len(found[1])
        if "," not in found[0].rpartition("\n")[2] and name in ("nastran", "ls_dyna"):
            placeholder = f"{opening} E | field({width}{', true' * (name == 'nastran')}) {closing}"
        elif name in ("nastran", "ls_dyna"):  # even a free field is no wider than a fixed one
            placeholder = f"{opening} E | field({'8, true' if name == 'nastran' else 10}) | trim {closing}"
        template = text[: found.start(1)] + placeholder + text[found.end(1) :]
        notes.append(f"Young's modulus of the first material, {modulus:g}, is now the input E.")
    else:
        notes.append(f"No Young's modulus was found. Write {placeholder} in the template, and give its mean.")

    response = next((q for q in ("buckling_factor", "frequency") if _find(getattr(solver, q), text)), None)
    peak = 'component = "magnitude", pick = "max"' + ', increment = "all"' * (name == "ls_dyna")
    notes.append("Set the limit, and the scatter of E." + f" The deck needs {solver.needs}." * (not response))
    study = _STUDY.format(
        title=re.sub(r'["\\\x00-\x1f]', " ", path.stem), deck=solver.deck, template=f"{solver.deck}.j2",
        limit_state=f"{response} - limit" if response else "limit - displacement",
        placeholder=placeholder, modulus=modulus, command=str(command).replace("'", '"'),
        delimiters='delimiters = ["<<", ">>"]\n' * has_braces, response=response or "displacement",
        reader=f'{name} = "{solver.results}", quantity = "{response or "displacement"}", '
        + ("mode = 1" if response else peak),
    )  # fmt: skip
    own = {"study.toml": study.encode(), f"{solver.deck}.j2": template.encode("latin-1")}
    return dict(_included(path.parent, text)) | own, notes


def _find(pattern: str, text: str) -> re.Match[str] | None:
    return re.search(f"^(?:{pattern})", text, re.M | re.I)


def _named(name: str) -> str:
    if (key := name.lower().replace("-", "_").replace("mystran", "nastran")) not in SOLVERS:
        raise InputError(f"There is no solver '{name}'. {suggest(name, SOLVERS)}")
    return key


def _recognised(path: Path, text: str) -> str:
    if not (names := [name for name, solver in SOLVERS.items() if _find(solver.sign, text)]):
        raise InputError(f"{path} is no deck that surrel knows. Give --solver: {', '.join(SOLVERS)}.")
    # Abaqus and CalculiX read the same decks.
    return (
        "calculix"
        if names[0] == "abaqus" and shutil.which("ccx") and not shutil.which("abaqus")
        else names[0]
    )


def _modulus(solver: _Solver, text: str) -> re.Match[str] | None:
    """Unless it is blank, or a parameter of the deck's own."""
    found = min(
        filter(None, (_find(each, text) for each in solver.modulus)), key=re.Match.start, default=None
    )
    try:
        return found if found and parse_number(found[1]) > 0 else None
    except ValueError:
        return None


def _included(folder: Path, text: str, depth: int = 0) -> Iterator[tuple[str, bytes]]:
    for name in included(text) if depth < limits.NESTING else ():
        if not Path(name).is_absolute() and ".." not in Path(name).parts and (folder / name).is_file():
            yield name, (content := read_bytes(folder / name))
            yield from _included(folder, content.decode("latin-1"), depth + 1)


def write(folder: Path, contents: dict[str, bytes]) -> list[str]:
    """The names of those that were new. A file that is there as it should be is no obstacle."""
    there = {name: (folder / name).read_bytes() for name in contents if (folder / name).exists()}
    if taken := [name for name in there if name == "study.toml" or there[name] != contents[name]]:
        raise InputError(f"{folder / taken[0]} exists already, and was left as it is. Name another folder.")
    for name in (new := sorted(contents.keys() - there.keys())):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(contents[name])
    return new
