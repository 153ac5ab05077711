"""The predictor of a model that cheaper ones guide.

Wherever a model is run, so are the cheaper ones. Its surrogate learns from their true values there, and is
tested on them. Elsewhere it takes their surrogates' values, and their errors add to its own.
"""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from typing import Self

import numpy as np

from surrel.arrays import Array
from surrel.emulation.emulator import Emulator
from surrel.emulation.fits import OutputFit
from surrel.emulation.outputs import FittedOutput
from surrel.emulation.predictors import ErrorPart, SurrogatePredictor
from surrel.emulation.summaries import is_by_column, summaries
from surrel.emulation.training import Guides, TrainingSet, rows_of
from surrel.models.run import Run
from surrel.problem import Problem
from surrel.surrogates.base import BAND, SPARE_RUNS, Surrogate


class GuidedPredictor(SurrogatePredictor):
    """`cheaper` holds the predictors of the cheaper models by level, with all values in full."""

    cheaper: Mapping[int, "GuidedPredictor"]
    dropped: Mapping[int, int]
    """The levels that no longer guide it, each with the runs after which that was clear."""
    unpaired: Mapping[int, Array]
    """Its runs that a cheaper model still lacks."""
    _known: Guides | None = None
    _trusts_its_guides = False

    @property
    def guides(self) -> set[int]:
        """The levels on which its predictions rest."""
        direct = {fit.guide[0] for fit in self.fits if fit.guide}
        return direct.union(*(self.cheaper[level].guides for level in direct))

    def at_level(self, level: int) -> "GuidedPredictor":
        return self.cheaper.get(level, self)

    def guided_by(self, cheaper: Mapping[int, "GuidedPredictor"]) -> Self:
        view = copy(self)
        view.cheaper = cheaper
        return view

    def knowing(self, guides: Guides) -> Self:
        """For just the points at which the cheaper models gave these."""
        view = copy(self)
        view._known = guides
        return view

    def with_exact_guides(self) -> Self:
        """As if the cheaper models' surrogates had no error."""
        view = copy(self)
        view._trusts_its_guides = True
        return view

    def _name_of(self, fit: OutputFit) -> str:
        return next(name for name, output in self.outputs.items() if fit in output.fits)

    def _guide(self, fit: OutputFit, x: Array, with_band: bool) -> Array:
        """Three rows, as of a band; or the middle one alone."""
        assert fit.guide
        (level, column), name = fit.guide, self._name_of(fit)
        if self._known is not None:
            return np.tile(self._known[level][name][:, column], (3 if with_band else 1, 1))
        return self.cheaper[level].summary(name, column, x, with_band)

    def summary(self, name: str, column: int, x: Array, with_band: bool) -> Array:
        """What this model tells the next of one output."""
        fits, signs = self._behind(name, column)
        each = [self._range(fit, x) if with_band else self._value(fit, x)[None] for fit in fits]
        return np.sort(signs[0] * np.min([np.sort(s * v, 0) for s, v in zip(signs, each, strict=True)], 0), 0)

    def _behind(self, name: str, column: int) -> tuple[Sequence[OutputFit], Array]:
        output = self.outputs[name]
        own = slice(column, column + 1) if is_by_column(self.training.outputs[name]) else slice(None)
        return output.fits[own], output.signs[own]

    def seen_by(self, fit: OutputFit, x: Array) -> Array:
        return (
            np.c_[self.model_inputs(x), self._guide(fit, x, False)[0]] if fit.guide else self.model_inputs(x)
        )

    def _own_and_guides(self, fit: OutputFit, x: Array) -> tuple[Array, Array]:
        """The fit's own band; and its value as the guide goes through its band."""
        inputs, (low, mid, high) = self.model_inputs(x), self._guide(fit, x, True)
        own = fit.band(np.c_[inputs, mid], self.scale)
        return own, np.sort([fit.value(np.c_[inputs, low]), own[1], fit.value(np.c_[inputs, high])], axis=0)

    def _range(self, fit: OutputFit, x: Array) -> Array:
        if not fit.guide or self._trusts_its_guides:
            return super()._range(fit, x)
        own, moved = self._own_and_guides(fit, x)
        return own[1] + np.sign(BAND) * np.hypot(own - own[1], moved - own[1])

    def error_parts(self, fit: OutputFit, x: Array) -> list[ErrorPart]:
        if not fit.guide:
            return super().error_parts(fit, x)
        (level, column), (own, moved) = fit.guide, self._own_and_guides(fit, x)
        inherited = self.cheaper[level].errors_of_summary(self._name_of(fit), column, x)
        whole = np.sqrt(sum(part.std**2 for part in inherited)).clip(1e-150)
        return [
            ErrorPart(None, (own[2] - own[0]) / 4, *self._correlation(fit, x), self.check),
            *(
                part._replace(
                    level=level if part.level is None else part.level,
                    std=part.std / whole * (moved[2] - moved[0]) / 4,
                )
                for part in inherited
            ),
        ]

    def errors_of_summary(self, name: str, column: int, x: Array) -> list[ErrorPart]:
        """At each point, those of the fit that governs there."""
        fits, signs = self._behind(name, column)
        governing = np.argmin([sign * self._value(fit, x) for sign, fit in zip(signs, fits, strict=True)], 0)
        return [
            part._replace(std=part.std * (governing == place))
            for place in np.unique(governing)
            for part in self.error_parts(fits[place], x)
        ]


class GuidedEmulator(Emulator):
    """`cheaper` are the emulators of the levels below, which must have been fitted first."""

    _checkpoints: list[GuidedPredictor]  # type: ignore[assignment]

    def __init__(
        self,
        problem: Problem,
        surrogate: Surrogate,
        initial_runs: int,
        only_sign_counts: bool,
        cheaper: Sequence["GuidedEmulator"],
    ) -> None:
        super().__init__(problem, surrogate, initial_runs, only_sign_counts)
        self.cheaper = list(cheaper)
        self.latest: GuidedPredictor | None = None
        self._located, self._known = list[tuple[Run, Array]](), 0

    def know(self, runs: Sequence[Run]) -> None:
        """These guide the dearer models at once, though its own surrogate may learn from them later."""
        new = [(run, x) for run in runs[self._known :] if (x := self.problem.locate(run.inputs)) is not None]
        self._located, self._known = (
            sorted([*self._located, *new], key=lambda pair: pair[0].failed),
            len(runs),
        )

    def learn(self, training: TrainingSet) -> GuidedPredictor:
        self._sources = {k: each.latest.in_full() for k, each in enumerate(self.cheaper) if each.latest}
        self._guides, self._is_unpaired = (guides := dict[int, dict[str, Array]]()), {}
        for level in self._sources:
            guides[level], self._is_unpaired[level] = self.cheaper[level]._at(training)
        known = self._checkpoints
        while known and not _begins(guides, known[-1]):
            known.pop()
        predictor = self.fit(replace(training, guides=guides))
        assert isinstance(predictor, GuidedPredictor)
        predictor.cheaper = self._sources  # a checkpoint has none, or it would keep every old fit alive
        predictor.unpaired = {
            level: training.x[rows]
            for level, rows in self._is_unpaired.items()
            if level not in predictor.dropped
        }
        self.latest = predictor
        return predictor

    def _at(self, dearer: TrainingSet) -> tuple[dict[str, Array], Array]:
        """What this model gave at another's runs, and which of them it has not been run at.

        Where it gave nothing, its last checkpoint stands in, which changes more seldom than its last fit.
        """
        assert self.latest
        x, own = self.problem.as_run(dearer.x), self.latest.training
        is_same = self.scaling.are_same(x, np.array([point for _, point in self._located]))
        partners, is_paired = [self._located[row.argmax()][0] for row in is_same], is_same.sum(axis=1) > 0
        good = np.flatnonzero(is_paired & np.array([not run.failed for run in partners]))
        # One of its own runs comes first, so that the outputs have their shape even if there is no partner.
        runs = [self._located[0][0], *(partners[row] for row in good)]
        at = np.vstack([self._located[0][1], x[good]])
        found = {}
        for name, given in summaries(self.problem, runs, at, own).items():
            found[name] = values = np.full((len(x), given.shape[1]), np.nan)
            values[good] = given[1:]
            if (rows := ~np.isfinite(values).all(axis=1)).any():
                last = self._as_at(len(own.x), None)
                for column in range(values.shape[1]):
                    values[rows, column] = last.summary(name, column, x[rows], False)[0]
        return found, ~is_paired

    def _as_at(self, count: int, point: Array | None) -> GuidedPredictor:
        """The last checkpoint of at most so many runs; with a `point`, guided as it was before that run."""
        assert self.latest
        found = next((each for each in self._checkpoints[::-1] if len(each.training.x) <= count), self.latest)
        return found.guided_by(self._before(point)).in_full()

    def _before(self, point: Array | None) -> dict[int, GuidedPredictor]:
        """The cheaper predictors, as they were before their runs at this point."""
        found = {}
        for level, source in self._sources.items():
            x, emulator = source.training.x, self.cheaper[level]
            is_there = np.zeros(1) if point is None else emulator.scaling.are_same(x, point[None])
            found[level] = emulator._as_at(int(is_there.argmax()) if is_there.any() else len(x), point)
        return found

    def _predictor(self, training: TrainingSet, search: bool) -> GuidedPredictor:
        last = self._checkpoints[-1] if self._checkpoints else None
        dropped = dict(last.dropped) if last else {}
        training = replace(training, guides={k: v for k, v in training.guides.items() if k not in dropped})
        found = super()._predictor(training, search)
        assert isinstance(found, GuidedPredictor)
        # A guide is dropped once it has shown no gain at two checkpoints in a row.
        fits = [*last.fits, *found.fits] if search and last and len(last.training.x) > SPARE_RUNS else []
        for level in training.guides if fits else ():
            is_paired = not self._is_unpaired[level][: len(training.x)].any()
            if is_paired and not any(fit.may_gain_by(level) for fit in fits):
                dropped[level] = len(training.x)
        found.dropped = dropped
        return found

    def _assembled(self, training: TrainingSet, outputs: dict[str, FittedOutput]) -> GuidedPredictor:
        found = GuidedPredictor(self.problem, training, self.scaling, outputs)
        found.dropped = self._checkpoints[-1].dropped if self._checkpoints else {}
        return found

    def _on_trial(self, before: SurrogatePredictor, rows: slice) -> GuidedPredictor:
        assert isinstance(before, GuidedPredictor)
        return before.knowing(rows_of(self._guides, rows))

    def _foretold(self, before: SurrogatePredictor, x: Array, tested: Array) -> Array:
        assert isinstance(before, GuidedPredictor)
        if not any(fit.guide for fit in before.fits):
            return super()._foretold(before, x, tested)
        bands = [before.guided_by(self._before(point)).in_full().band(point[None]) for point in x]
        return np.array([[band.low[0], band.mid[0], band.high[0]] for band in bands]).T


def _begins(guides: Guides, checkpoint: GuidedPredictor) -> bool:
    """Whether it was fitted with the first of these guides. A late run of a cheaper model changes them."""
    then, now = checkpoint.training.guides, rows_of(guides, slice(len(checkpoint.training.x)))
    return then.keys() | checkpoint.dropped.keys() == now.keys() and all(
        np.array_equal(values, now[level][name]) for level in then for name, values in then[level].items()
    )
