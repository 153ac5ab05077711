"""What a deck or a script says about other files, and which of its lines are comments."""

import re
from collections.abc import Iterator
from pathlib import PurePath

_NAME = r"""(?:"([^"\n]+)"|'([^']+)'|([^\s,;"']+))"""
_INCLUDES = [
    # Abaqus and CalculiX: *INCLUDE, and any keyword that takes its data from a file.
    r"""\*[ \t]*[a-z][^\n]*?(?:,\s*|(?<=clude)[ \t]*)(?:input|file)[ \t]*=[ \t]*(?:"([^"\n]+)"|([^,\n]+))""",
    # LS-DYNA: names follow on lines of their own.
    r"\*include\w*[ \t]*((?:\n[^*\n][^\n]*)+)",
    # Nastran, whose quoted names may run over several lines; OptiStruct, Radioss, C, Gmsh, Tcl and shells.
    rf"(?:#[ \t]*include|include|merge|source|call|\.(?=[ \t]))[ \t(]*{_NAME}",
    # Ansys: /INPUT,name,extension,folder and its like.
    r"(?:/inp\w*|\*use|\*ulib|(?:cdread|\*tread|parres|mpread)(?:,[^,\n]*?)??)[ \t]*,([^!\n]+)",
]
_INCLUDE = re.compile(rf"\n[ \t]*+(?=[*#/.imscp])(?:{'|'.join(_INCLUDES)})", re.I)
_ANSYS_GROUP, _LS_DYNA_GROUP = _INCLUDE.groups, 3

_COMMENT_MARKS = {
    r"\*\*": (".inp", ".inc", ".msh", ".nam"),
    r"\$": (".bdf", ".nas", ".fem", ".k", ".key", ".dyn"),
    r"#(?!!)": (".sh", ".bash", ".tcl", ".pl", ".jl", ".r", ".ps1", ".comm", ".py", ".toml", ".yaml", ".yml"),
    r"!": (".mac", ".apdl", ".ans", ".cdb", ".f90"),
    r"//": (".geo", ".edp"),
    r"%": (".m",),
    r"(?:@?rem\b|::)": (".bat", ".cmd"),
}
_MARK_OF = {suffix: mark for mark, suffixes in _COMMENT_MARKS.items() for suffix in suffixes}

_QUOTED = re.compile(r""""([^"\n]{1,300})"|'([^'\n]{1,300})'""")
_WORD = re.compile(r"(?:[A-Za-z]:)?[\w.+@~/\\-]+")
_WRITTEN = re.compile(rf"(?:>|\btee\b(?: -a)?|\btouch\b|\bmkdir\b(?: -p)?)[ \t]*{_NAME}")
_VARIABLE = re.compile(r"""(?:\$\{?|%|\benv\w*(?:\.get)?[\[(]\s*["']?|getenv\(\s*["'])([A-Za-z_]\w*)""", re.I)
_PROGRAM = re.compile(r"(?:^|[;|&(`]|\b(?:then|do|exec|call|time))[ \t]*([A-Za-z][\w.+-]*)(?![\w=])", re.M)
# They set how many cores a solver takes, where it finds its licence, or where and as whom it runs.
_NO_EFFECT = re.compile(
    r"\w*(_THREADS|_NPROC\w*|LICENSE\w*)|NUMBER_OF_(CPUS|PROCESSORS)|(OMP|KMP|SLURM|PBS|LSB|SGE)_\w+"
)
_OF_THE_SESSION = re.compile(r"(OLD)?PWD|HOME|\w*PATH|TE?MP(DIR)?|USER(NAME)?|HOSTNAME|SHLVL|DISPLAY|TERM|_")


def included(text: str) -> Iterator[str]:
    """The names that include statements give. Some may be no files, which does no harm."""
    for match in _INCLUDE.finditer(f"\n{text}"):
        name = match[match.lastindex or 0].strip()
        if match.lastindex == _ANSYS_GROUP:
            stem, extension, folder, *_ = (field.strip(" '\"") for field in [*name.split(","), "", ""])
            file = f"{stem}.{extension}" if extension else stem
            yield from (f"{folder}/{file}" if folder else file, stem)
        elif match.lastindex == _LS_DYNA_GROUP:
            lines = re.sub(r" \+[ \t]*\n", "", name).splitlines()
            yield from (line.strip() for line in lines if not line.startswith("$"))
        else:
            yield re.sub(r"\s*\n\s*", "", name)


def without_comments(text: str, name: str, opening: str, keyword_deck: bool) -> str:
    """Lines with a placeholder, which starts with `opening`, stay: one may hold a loop or a condition."""
    mark = _MARK_OF.get(PurePath(name).suffix.lower())
    if keyword_deck and (not mark or text.lstrip().startswith("*")):
        mark = r"\*\*"
    if not mark:
        return text
    placeholder = re.escape(opening[0])
    return re.sub(rf"\n[ \t]*+{mark}[^\n{placeholder}]*+(?=\n|\Z)", "", f"\n{text}", flags=re.I)[1:]


def words(script: str) -> list[str]:
    """Whatever in a script could name a file or a folder that it reads."""
    script = re.sub(r"\A#!.*", "", _WRITTEN.sub(" ", script)).replace("%~dp0", " ")
    quoted = [first or second for first, second in _QUOTED.findall(script)]
    return [*dict.fromkeys(quoted + _WORD.findall(script))]


def programs(script: str, name: str) -> list[str]:
    """The words in a shell script that stand where the name of a program does."""
    is_shell = name.lower().endswith((".sh", ".bash", ".bat", ".cmd")) or re.match(r"#!.*sh\b", script)
    return [*dict.fromkeys(_PROGRAM.findall(script))] if is_shell else []


def variables(script: str) -> list[str]:
    """The environment variables that a script may read."""
    return sorted(set(_VARIABLE.findall(script)))


def affects_results(variable: str, inherited: bool) -> bool:
    return not (_NO_EFFECT.fullmatch(variable) or (inherited and _OF_THE_SESSION.fullmatch(variable)))
