"""The surrogate of one output: of all its forms, the one that has best predicted the runs."""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass
from types import MappingProxyType

import numpy as np

from surrel.arrays import Array
from surrel.emulation import rounding
from surrel.emulation.grids import Grid
from surrel.emulation.outliers import LogarithmicCompression, Runaway, shift_zero_failures
from surrel.surrogates.base import BAND, Surrogate, log_density_of_miss
from surrel.surrogates.cokriging import guided_form
from surrel.surrogates.gp import GaussianProcess
from surrel.surrogates.runaway import RunawayDamage
from surrel.surrogates.scaling import Domain

# Fewer runs than this, or than a plane needs, say nothing of their own error.
_RUNS_FOR_A_BAND = 10
# While the first form trails by these log odds, it is only brought up to date. That saves much time.
_HOPELESS = 30
# A miss by less than this share of a run's distance from the limit state is as good as none.
_HARMLESS_MISS = 0.1
# Log odds against a guide, which a few runs can favour by chance. Its own surrogate then costs many runs.
_GUIDE_PENALTY = 3
# A guided form is judged as if it had missed no run by more than so many standard deviations.
_FAR_MISS = 3


@dataclass(frozen=True)
class Rival:
    fit: Surrogate
    lead: float = 0.0
    """Its log odds over the first form, on new runs. They halve at each search."""


class OutputFit:
    """An `earlier` fit is brought up to date. With `search`, every form is fitted anew, and judged.

    `spans_decades` says that an input does, so that the output may too. `guides` are what cheaper models
    gave at the runs, by level. Each adds a form, which takes its guide as a last column of x.
    """

    def __init__(
        self,
        surrogate: Surrogate,
        domain: Domain,
        spans_decades: bool,
        x: Array,
        search: bool,
        y: Array,
        earlier: "OutputFit | None",
        guides: Mapping[int, Array] = MappingProxyType({}),
    ) -> None:
        self.observed, self.knows_its_error = y, len(y) >= min(x.shape[1] + 2, _RUNS_FOR_A_BAND)
        kind = LogarithmicCompression if spans_decades else None if domain.age is None else Runaway
        self._compression = kind and kind.of(y, x.shape[1] + 3)
        self._only_sign_counts = domain.anchor is not None
        y = self._compression.forward(y) if self._compression else y
        step = rounding.output_step(x, y)
        if self._only_sign_counts and not step:
            y = shift_zero_failures(y)
        self._crossing = rounding.zero_crossing(y, step) if self._only_sign_counts else 0.0

        self._y, self._step = y, step
        # Exact runs far on the safe side, as in an elastic range, must not win it for a form by themselves.
        self._spares_far_runs = self._only_sign_counts and not step
        self._forms = forms = self._forms_of(surrogate, domain)
        if earlier and [*map(type, earlier._forms)] != [*map(type, forms)]:
            earlier, search = None, True
        self._columns = {level: _most_alike(values, y) for level, values in guides.items()}
        rivals = {place: (form, x) for place, form in enumerate(forms)}
        for level, column in self._columns.items():
            guide = guides[level][:, column]
            rivals[len(forms) + level] = (
                guided_form(surrogate, domain.with_guide(guide), step),
                np.c_[x, guide],
            )
        known = earlier.rivals if earlier else {}
        self.rivals: dict[int, Rival] = {}
        self.chosen: int = earlier.chosen if earlier and not search else 0
        for place, (form, seen) in rivals.items():
            before = known[place].fit if place in known else None
            has_enough = place == 0 or place >= len(forms) or len(y) > x.shape[1] + 2
            is_due = has_enough if search else place == self.chosen
            is_beaten = place == 0 and earlier is not None and earlier._odds(earlier.chosen) > _HOPELESS
            if is_due and (fit := form.fit_from(before, seen, y, search and not is_beaten)):
                self.rivals[place] = Rival(fit)
        if search:
            new = slice(len(earlier.observed) if earlier else 0, None)
            self._judge(known, {place: seen[new] for place, (_, seen) in rivals.items()}, y[new])
        self.surrogate = self.rivals[self.chosen].fit
        self.noise, self._grid = self._noise_beyond(step), Grid(domain.sample, x, y)

    def _forms_of(self, surrogate: Surrogate, domain: Domain) -> list[Surrogate]:
        """Many laws of deterioration are powers of the age, but not all. So its logarithm is tried too."""
        forms, runaway = surrogate.forms(domain, self._step), self._compression
        if domain.age is None:
            return forms
        domain = domain.with_log_age()
        forms = [*forms, surrogate.forms(domain, self._step)[0]]
        if not (isinstance(runaway, Runaway) and isinstance(surrogate, GaussianProcess)):
            return forms
        is_towards_safety = self._only_sign_counts and runaway.pole < 0
        return forms if is_towards_safety else [RunawayDamage(domain, runaway.pole), *forms]

    def _judge(self, known: dict[int, Rival], x: dict[int, Array], y: Array) -> None:
        """By the runs that were made since the `known` fits."""
        if len(judged := sorted(known.keys() & self.rivals.keys())) > 1:
            most = log_density_of_miss(0 * y, _HARMLESS_MISS * np.abs(y)) if self._spares_far_runs else np.inf
            odds = {
                place: float(np.minimum(self._log_density(place, known[place].fit, x[place], y), most).sum())
                for place in judged
            }
            for place in judged:
                self.rivals[place] = Rival(
                    self.rivals[place].fit, known[place].lead / 2 + odds[place] - odds[0]
                )
        self.chosen = max(self.rivals, key=self._odds)

    def _log_density(self, place: int, fit: Surrogate, x: Array, y: Array) -> Array:
        """A good guide leaves so little error that the least miss lies far outside its band."""
        if place < len(self._forms):
            return fit.log_density(x, y)
        return np.maximum(
            fit.log_density(x, y),
            log_density_of_miss(0 * y + _FAR_MISS, np.abs(y - fit.value(x)) / _FAR_MISS),
        )

    def _odds(self, place: int) -> float:
        """On new runs; and on all, which needs no wait, if the forms know their likelihood."""
        own, first = self.rivals[place].fit.log_evidence_, self.rivals[0].fit.log_evidence_
        on_all = 0.0 if own is None or first is None else own - first
        if on_all and self._spares_far_runs:
            on_all = min(on_all, self._log_misses(0) - self._log_misses(place))
        if place >= len(self._forms):
            on_all = min(self._gain(place, 0), on_all or np.inf) - _GUIDE_PENALTY
        return self.rivals[place].lead + on_all

    def _gain(self, place: int, other: int) -> float:
        """The log odds of one form over another on all runs; without likelihoods, by leaving each run out."""
        own, theirs = self.rivals[place].fit.log_evidence_, self.rivals[other].fit.log_evidence_
        return (
            self._log_misses(other) - self._log_misses(place)
            if own is None or theirs is None
            else own - theirs
        )

    @property
    def guide(self) -> tuple[int, int] | None:
        """The level and the column of the guide that the chosen form takes."""
        level = self.chosen - len(self._forms)
        return (level, self._columns[level]) if level >= 0 else None

    def may_gain_by(self, level: int) -> bool:
        """After a search: whether that level's guide is taken, or beats the chosen form by either measure."""
        if (place := len(self._forms) + level) not in self.rivals:
            return False
        on_new_runs = self.rivals[place].lead - self.rivals[self.chosen].lead
        return place == self.chosen or max(on_new_runs, self._gain(place, self.chosen)) > _GUIDE_PENALTY

    def _log_misses(self, place: int) -> float:
        misses = np.hypot(self.rivals[place].fit.loo_predictions_ - self._y, _HARMLESS_MISS * self._y)
        return float(np.log(misses.clip(1e-300)).sum())

    def _noise_beyond(self, step: float) -> float:
        """The standard deviation, in the warped output, of what the surrogate cannot follow."""
        noise, half_step = self.surrogate.noise_, step / 2 / self.surrogate.warp_.half_range
        if not self._only_sign_counts:
            return max(noise, half_step / np.sqrt(3))
        # Rounding leaves the limit state sharp, so it is no noise once the crossing is allowed for.
        return np.sqrt(max(noise**2 - half_step**2, 0))

    @property
    def loo_predictions(self) -> Array:
        held_out = self.surrogate.loo_predictions_
        return self._compression.inverse(held_out) if self._compression else held_out

    @property
    def has_run_away(self) -> bool:
        return isinstance(self._compression, Runaway)

    def in_full(self) -> "OutputFit":
        """The same fit, for a use in which all values count."""
        other = copy(self)
        other._only_sign_counts = self._only_sign_counts and not self._compression
        return other

    def _output(self, y: Array) -> Array:
        if self._only_sign_counts:  # then far outputs can stay drawn in
            return y - self._crossing
        return self._compression.inverse(y) if self._compression else y

    def value(self, x: Array) -> Array:
        return self._output(self.surrogate.value(x))

    def at_a_jump(self, x: Array) -> Array:
        """Where the band claims only how likely each side is: so at a step too, or if it stays drawn in."""
        low, mid, _ = self.surrogate.band(x)
        is_drawn_in = self._only_sign_counts and self._compression is not None
        return self.surrogate.at_a_jump(x) | (mid - low < self._step) | is_drawn_in

    def band(self, x: Array, scale: float) -> Array:
        """Three rows: the low end of the 95% band of a new run, the prediction and the high end."""
        band = self.surrogate.band(x, scale, self.noise)
        if self._grid.axes:
            band = band[1] + np.sign(BAND) * np.hypot(band - band[1], 2 * self._grid.error(x))
        band = self._output(band)
        return band if self.knows_its_error else band + 1e3 * self.surrogate.warp_.half_range * BAND


def _most_alike(columns: Array, y: Array) -> int:
    centred = columns - columns.mean(axis=0)
    return int(np.argmax(np.abs(y @ centred) / np.linalg.norm(centred, axis=0).clip(1e-300)))
