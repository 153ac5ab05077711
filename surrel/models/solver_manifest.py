"""The parts that the results of an external solver depend on."""

import os
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from surrel.models import operating_system
from surrel.models.solver_files import SolverFiles, is_interpreter, is_keyword_solver
from surrel.models.versions import python_objects, references, released
from surrel.models.versions.files import FileFollower, is_litter, raw_digest
from surrel.models.versions.manifest import KIND, Manifest, Part, digest

# The tools that scripts call from these folders give the same results after an upgrade.
_SYSTEM_FOLDERS = ("/bin", "/usr/bin", "/sbin", "/usr/sbin")


def manifest_of(
    solver: SolverFiles,
    outputs: Mapping[str, Any],
    env: Mapping[str, str],
    store: Path | None,
    version: str,
    opened: Mapping[str, bool],
) -> tuple[Manifest, set[Path]]:
    """And the files that it covers without a path. `env` has whatever surrel adds to the solver's own."""
    own = sorted(item for item in solver.env.items() if references.affects_results(item[0], inherited=False))
    copies = {name: data for name, data in (solver.contents | solver.sources).items() if not is_litter(name)}
    manifest = {
        "version": Part("the model's version", (digest(version),)),
        KIND: Part("the kind of model", (digest("solver"),)),
        "commands": Part("the command", _wherever(solver.commands, solver.folder)),
        "env": Part("env", _wherever(own, solver.folder)),
        "delimiters": Part("delimiters", (digest(solver.delimiters),)),
        "files": Part("the list of decks and files", (digest(sorted(copies), sorted(solver.sources)),)),
        "outputs": Part("the list of outputs", (digest(sorted(outputs)),)),
    }
    run_folder = (store or solver.folder / "runs") / "work" / "run"
    avoided = [solver.folder, run_folder]
    files = FileFollower(manifest, run_folder, avoided, solver.delimiters, solver.has_keyword_solver)
    search_path = operating_system.variable(env, "PYTHONPATH").split(os.pathsep)
    files.folders += [Path(entry) for entry in search_path if os.path.isabs(entry)]
    files.env = env
    for name, data in sorted(copies.items()):
        files.add_copy(name, os.path.relpath(solver.paths[name], solver.paths[name].parent), data)
    for row, words in enumerate(solver.located):
        _add_command(files, f"command {row}", words)
    for name, value in own:
        files.mention(f"env {name}", [value], [], certain=False)
    for name, reader in sorted(outputs.items()):
        python_objects.follow(reader, f"the output {name}", files, is_reader=True)
    files.finish(opened, solver.folder)
    _add_programs(files, [words[0] for words in solver.located], env)
    covered = files.modules | {Path(os.path.abspath(path)) for path in solver.paths.values()}
    return released.allowing_for(manifest, released.keyed_scripts(solver.located)), covered


def _wherever(rows: Sequence[Sequence[str]], folder: Path) -> tuple[str, ...]:
    """Digests of words, as they are and as they would be in another folder or under another Python."""
    anywhere = [
        [word.replace(sys.executable, "{{ python }}").replace(str(folder), "<folder>") for word in words]
        for words in rows
    ]
    return digest(anywhere), digest([list(words) for words in rows])


def _add_command(files: FileFollower, label: str, words: Sequence[str]) -> None:
    for place, word in enumerate(words):
        if is_interpreter(word):
            continue
        inline = place > 1 and is_interpreter(words[0]) and words[place - 1].lower() in ("-c", "/c")
        names = [word] if os.path.isfile(word) else references.words(word)
        files.mention(f"{label} {place}", names, [], certain=True)
        if inline:
            suffix = "py" if "python" in words[0] else "sh"
            files.follow_script(f"{label} {place} script", f"command.{suffix}", word.encode())
        elif place > 1 and words[place - 1] == "-m":
            files.add_module(f"{label} > ", word, [], certain=True)


def _add_programs(files: FileFollower, started: Sequence[str], env: Mapping[str, str]) -> None:
    """Those on the PATH. An upgrade may change no result, so a repeated run decides."""
    waiting = [*started, *files.programs]
    for program in waiting:
        label = f"program {program}"
        if label in files.manifest or is_interpreter(program) or Path(program).name != program:
            continue
        path, shown = operating_system.find_program(program, env), f"the program {program}"
        is_tool = path is not None and str(path.parent) in _SYSTEM_FOLDERS and program not in started
        if (
            path is None
            or f"file {program}" in files.manifest
            or (is_tool and not is_keyword_solver(program))
        ):
            files.manifest[label] = Part(shown, (), certain=False)
            continue
        digests = (raw_digest(path),) if os.access(path, os.R_OK) else ()
        files.manifest[label] = Part(shown, digests, certain=False, on_disk=True, unseen_in_format_1=path)
