"""The `surrel` command. Each subcommand imports what it needs, so that `--help` answers at once."""

import contextlib
import os
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from textwrap import fill
from typing import Annotated

import typer

import surrel
from surrel.errors import InputError, RunsPending, SurrelError

app = typer.Typer(
    help="Structural reliability under aleatory and epistemic uncertainty, from few solver runs.",
    no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None,
)  # fmt: skip
runs = typer.Typer(
    help="Move runs out of and into a study's store, or adopt old ones.",
    no_args_is_help=True,
    rich_markup_mode=None,
)
app.add_typer(runs, name="runs")

StudyPath = Annotated[Path, typer.Argument(help="The study file, or a folder with a study.toml.")]
Out = Annotated[Path | None, typer.Option(help="The output folder; by default 'results' beside the study.")]
Recheck = Annotated[
    bool, typer.Option("--recheck", help="Repeat one stored run first, and set the runs aside if it differs.")
]
Which = Annotated[
    int | None, typer.Option("--model", min=1, help="Which of several [[model]] tables; by default the last.")
]


def _problem_of(study: Path, number: int | None) -> "surrel.Problem":
    from surrel.study.study import load_study

    problem = load_study(study).problem
    if number and number > len(problem.models):
        raise InputError(f"There is no model {number}: the study has {len(problem.models)} [model] tables.")
    return problem.at_level(number - 1) if number and len(problem.models) > 1 else problem


def _pairs(flag: str, words: list[str] | None) -> dict[str, str]:
    if odd := [word for word in words or () if "=" not in word]:
        raise InputError(f"{flag} takes two things with = between them, not '{odd[0]}'.")
    return {name.strip(): value.strip() for name, _, value in (word.rpartition("=") for word in words or ())}


def _constants(words: list[str] | None) -> dict[str, float | str]:
    """Text is the label of a record."""
    constants: dict[str, float | str] = {**_pairs("--constant", words)}
    for name, text in constants.items():
        with contextlib.suppress(ValueError):
            constants[name] = float(text)
    return constants


def _say(text: object) -> None:
    typer.echo(str(text), err=True)


@contextlib.contextmanager
def _explained() -> Iterator[None]:
    """Errors of the user's making end in a message, not a traceback."""
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *place: _say(f"Warning: {message}")
            yield
    except RunsPending as error:
        typer.echo(f"{error}\nTo import: surrel runs import STUDY {error.path}", err=True)
        raise typer.Exit(3) from None
    except SurrelError as error:
        typer.echo(f"Error: {error}", err=True)
        raise typer.Exit(1) from None
    except OSError as error:
        typer.echo(f"Error: {error}.", err=True)
        raise typer.Exit(1) from None
    except KeyboardInterrupt:
        typer.echo("Interrupted. Finished runs are kept, and the same command carries on.", err=True)
        raise typer.Exit(130) from None


@contextlib.contextmanager
def _model_chatter_to_stderr() -> Iterator[None]:
    """Keep standard output for results, whatever a model or its child processes print."""
    sys.stdout.flush()
    original = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(original, 1)
        os.close(original)


@app.callback(invoke_without_command=True)
def _options(version: Annotated[bool, typer.Option("--version", help="Show the version.")] = False) -> None:
    if version:
        typer.echo(f"surrel {surrel.__version__}")
        raise typer.Exit()


@app.command()
def run(
    study: StudyPath,
    out: Out = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print the results as JSON, and nothing else.")
    ] = False,
    quiet: Annotated[bool, typer.Option("--quiet", help="Show no progress.")] = False,
    retry_failed: Annotated[
        bool, typer.Option("--retry-failed", help="Set earlier failed runs aside.")
    ] = False,
    recheck: Recheck = False,
) -> None:
    """Run a study, or carry on with one that was stopped."""
    from surrel.models import adoption
    from surrel.study import output
    from surrel.study.study import default_output, load_study

    with _explained(), _model_chatter_to_stderr():
        loaded = load_study(study)
        for model in loaded.problem.models:
            if recheck:
                _say(adoption.recheck(model))
            if retry_failed:
                model.retry_failed()
        folder = out or default_output(loaded.path)
        results = output.run_study(loaded, folder, not quiet)
    if as_json:
        typer.echo(output.as_json(results))
    else:
        judged = [results[number] for number in loaded.judged]
        verdicts = [fill(loaded.target.verdict(result)[1], 110) for result in judged] if loaded.target else []
        typer.echo(
            "\n\n".join([loaded.title, *map(str, results), *verdicts, f"Report: {folder / 'report.html'}"])
        )


@app.command()
def check(
    study: StudyPath,
    runs: Annotated[
        int, typer.Option(min=1, help="Trial runs. The analysis reuses them; three show the scatter.")
    ] = 3,
    recheck: Recheck = False,
) -> None:
    """Validate a study, make trial runs, and show the deck, where each value was read, and any slip."""
    from surrel.study.check import check
    from surrel.study.study import load_study

    with _explained():
        found = check(load_study(study), runs, recheck, _say if sys.stderr.isatty() else lambda text: None)
        typer.echo(str(found))
        if found.error:
            raise found.error


@app.command()
def init(
    folder: Annotated[
        Path, typer.Argument(help="Where to write it; or a deck, to write it beside that.")
    ] = Path(),
    deck: Annotated[
        Path | None, typer.Option(help="Start from this deck of Nastran, Abaqus, Ansys, LS-DYNA or CalculiX.")
    ] = None,
    solver: Annotated[str | None, typer.Option(help="Whose deck it is, if that is not recognised.")] = None,
) -> None:
    """Write a study to start from: a small one that works as it is, or one around your own deck."""
    from surrel.study import starting

    with _explained():
        if folder.is_file() and not deck:
            folder, deck = folder.parent, folder
        if solver and not deck:
            raise InputError("--solver says whose deck it is. Give that too, with --deck.")
        contents, notes = starting.around_a_deck(deck, solver) if deck else (starting.starter(), [])
        written = starting.write(folder, contents)
    typer.echo("\n".join([*notes, f"Wrote {', '.join(written)}. Next: surrel check {folder / 'study.toml'}"]))


@app.command()
def status(study: StudyPath, out: Out = None) -> None:
    """Show how far a running or stopped study has come."""
    from surrel.study import inspection
    from surrel.study.study import default_output, load_study

    with _explained():
        loaded = load_study(study)
        typer.echo("\n".join(inspection.status(loaded, out or default_output(loaded.path))))


@app.command()
def report(
    source: Annotated[Path, typer.Argument(help="A study file, or its output folder.")], out: Out = None
) -> None:
    """Rebuild the report and the figures from the stored results, with no run."""
    from surrel.study import output
    from surrel.study.study import default_output

    study = source / "study.toml" if source.is_dir() else source
    folder = out or (source if (source / "results.json").is_file() else default_output(study))
    with _explained():
        if not (folder / "results.json").is_file():
            raise InputError(
                f"There are no results in {folder}. Run the study first, or name the folder with --out."
            )
        typer.echo(output.write_report(folder))


@app.command()
def fit(
    data: Annotated[Path, typer.Argument(help="A CSV or xlsx table.")],
    column: Annotated[
        list[str] | None, typer.Option(help="A column to fit; by default, all with numbers.")
    ] = None,
    family: Annotated[list[str] | None, typer.Option(help="A candidate type; may be repeated.")] = None,
    sheet: Annotated[str | None, typer.Option(help="The sheet of a workbook.")] = None,
    plot: Annotated[Path | None, typer.Option(help="Save a figure of the fits and the data here.")] = None,
) -> None:
    """Fit distributions to sparse data, and print the lines for a study file."""
    from surrel.inference.fitting import DEFAULT_FAMILIES, columns_of
    from surrel.plots.inputs import plot_inputs
    from surrel.problem.description import describe
    from surrel.reading.tables import read_table
    from surrel.study import inspection

    with _explained():
        table, fits = read_table(data, sheet, column or ()), {}
        columns = columns_of(table, column or None)
        typer.echo("\n".join([*table.account(), ""]))
        for name, values in columns.items():
            fits[name], lines = inspection.fitted(name, values, family or DEFAULT_FAMILIES, data, sheet)
            typer.echo("\n".join(lines))
        if plot:
            description = describe(surrel.Problem(fits, lambda **inputs: 0.0))
            plot_inputs({**description, "posteriors": []}, managed=False).savefig(plot, dpi=150)


@runs.command("export")
def export_runs(
    study: StudyPath,
    file: Annotated[Path, typer.Argument(help="The CSV file to write.")],
    set_aside: Annotated[
        bool, typer.Option("--set-aside", help="Also write the runs of other versions of the model.")
    ] = False,
    which: Which = None,
) -> None:
    """Write the runs of the study's model as CSV."""
    with _explained():
        model = _problem_of(study, which).model
        typer.echo(f"Wrote {model.export_runs(file, set_aside)} runs to {file}.")
        if not set_aside and (others := model.standing().set_aside()):
            typer.echo(" ".join([*map(str, others), "To write those too, add --set-aside."]))


@runs.command("adopt")
def adopt_runs(
    study: StudyPath,
    version: Annotated[
        str | None, typer.Option(help="Which version's runs, as `status` lists them; by default the last.")
    ] = None,
    unchecked: Annotated[bool, typer.Option("--unchecked", help="Do not repeat a run first.")] = False,
    which: Which = None,
) -> None:
    """Take over runs that were set aside, if a repeat of one gives the same result."""
    with _explained():
        count = _problem_of(study, which).adopt_runs(version, check=not unchecked)
        how = "unchecked" if unchecked else "as a repeated run gave the same result"
        typer.echo(f"Adopted {count} runs, {how}." if count else "No runs are set aside.")


@runs.command("import")
def import_runs(
    study: StudyPath,
    file: Annotated[Path, typer.Argument(help="A CSV or xlsx table.")],
    undo: Annotated[bool, typer.Option("--undo", help="Take the runs of this table out again.")] = False,
    which: Which = None,
    column: Annotated[
        list[str] | None, typer.Option(help="A column and what it holds, as in Emod=E; may be repeated.")
    ] = None,
    constant: Annotated[
        list[str] | None, typer.Option(help="An input that has no column, as in t=0.2; may be repeated.")
    ] = None,
) -> None:
    """Add runs that were made elsewhere, or by hand."""
    from surrel.problem.user_runs import import_table

    with _explained():
        problem = _problem_of(study, which)
        if problem.model.store.folder is None:
            raise InputError('This model has no store to import into. Add store = "runs" to [model].')
        if undo:
            return typer.echo(f"Took out the {problem.undo_import(file)} runs of {file.name}.")
        count, table = import_table(problem, file, _pairs("--column", column), _constants(constant))
        typer.echo("\n".join([*table.account(), f"Imported {count} new runs."]))


def main() -> None:
    for stream in (sys.stdout, sys.stderr):  # a console without Greek letters must not lose the results
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    app()
