"""All that differs on Windows: finding and starting programs, and files that another program has locked."""

import os
import re
import shutil
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")

_CREATE_NEW_PROCESS_GROUP = 0x200
_BATCH_SUFFIXES = (".bat", ".cmd")
# A virus scanner or an indexer holds a new file for a moment; a solver's last child process, for longer.
_LOCKED_SECONDS, _FIRST_PAUSE = 5.0, 0.02


def is_windows() -> bool:
    return sys.platform == "win32"


def patiently(action: Callable[[], T], seconds: float = _LOCKED_SECONDS) -> T:
    """Repeat an action while access is denied, which is how Windows reports a locked file."""
    waited, pause = 0.0, _FIRST_PAUSE
    while True:
        try:
            return action()
        except PermissionError:
            if waited >= seconds:
                raise
        time.sleep(pause)
        waited, pause = waited + pause, 2 * pause


def variable(env: Mapping[str, str], name: str) -> str:
    """As the solver will see it: from `env`, or else inherited. Windows ignores the case of names."""
    own = {key.upper(): value for key, value in env.items()} if is_windows() else env
    return own.get(name, os.environ.get(name, ""))


def environment(added: Mapping[str, str]) -> dict[str, str]:
    """Variables to add, named so that they replace the inherited ones."""
    return {name.upper() if is_windows() else name: value for name, value in added.items()}


def program_names(program: str, env: Mapping[str, str]) -> list[str]:
    """The names of the files that a command's first word may mean."""
    if not is_windows():
        return [program]
    suffixes = (variable(env, "PATHEXT") or ".COM;.EXE;.BAT;.CMD").lower().split(";")
    suffixes = [suffix for suffix in suffixes if suffix in (".com", ".exe", *_BATCH_SUFFIXES)]
    return [program] if program.lower().endswith(tuple(suffixes)) else [program + s for s in suffixes]


def is_executable(path: Path, content: bytes) -> bool:
    return not is_windows() and (content.startswith(b"#!") or os.access(path, os.X_OK))


def find_program(program: str, env: Mapping[str, str], run_folder: Path | None = None) -> Path | None:
    """As a shell would find it. Windows looks in the folder that it runs in first."""
    if not is_windows():
        found = shutil.which(program, path=variable(env, "PATH") or None)
        return Path(found) if found else None
    on_path = [Path(entry.strip('"')) for entry in variable(env, "PATH").split(os.pathsep) if entry]
    folders = [run_folder or Path(), *([] if re.search(r"[/\\]", program) else on_path)]
    paths = (folder / name for folder in folders for name in program_names(program, env))
    return next((Path(os.path.abspath(path)) for path in paths if path.is_file()), None)


def launchable(words: Sequence[str], env: Mapping[str, str], run_folder: Path) -> list[str] | str:
    """A command as `subprocess` needs it.

    Windows' CreateProcess adds no suffix but .exe, and looks neither in the new process's folder nor on its
    PATH. So it gets a full path. A batch file is read by cmd.exe, which has quoting rules of its own.
    """
    if not is_windows():
        return list(words)
    # One that is not there yet may be built by an earlier command.
    program = str(find_program(words[0], env, run_folder) or run_folder / words[0])
    if not program.lower().endswith(_BATCH_SUFFIXES):
        return [program, *words[1:]]
    interpreter = os.environ.get("COMSPEC", r"C:\Windows\System32\cmd.exe")
    line = " ".join(map(_quoted_for_cmd, [program, *words[1:]]))
    return f'"{interpreter}" /d /e:on /v:off /s /c "{line}"'


def _quoted_for_cmd(word: str) -> str:
    """Within quotes, only % and the quote itself are special."""
    if re.search(r"[\r\n\0]", word):
        raise ValueError("a batch file cannot be given a word with a line break")
    if re.fullmatch(r"[\w.:/\\+-]+", word, re.ASCII):
        return word
    # The program that the batch file starts takes a backslash before a quote as an escape.
    word = re.sub(r'(\\+)(?="|\Z)', r"\1\1", word).replace('"', '""')
    # No escape works for % here. An empty slice of %cd% after it keeps it from starting a variable's name.
    return '"' + word.replace("%", "%%cd:~,%") + '"'


def detached() -> dict[str, Any]:
    """Options for `subprocess`, so that Ctrl-C in the console does not reach the process."""
    return {"creationflags": _CREATE_NEW_PROCESS_GROUP} if is_windows() else {"start_new_session": True}
