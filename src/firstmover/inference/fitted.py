"""One log fitted to the game as it is written: the maximum, its errors, and the posterior."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from firstmover.errors import LogError
from firstmover.followers import follower_of
from firstmover.game import Spec
from firstmover.game.calendar.written_dates import iso
from firstmover.inference.diagnosis import Status
from firstmover.inference.estimation import Estimates, estimate
from firstmover.inference.levels.borrowing import Borrowed, borrow
from firstmover.inference.levels.maximum import estimate_levels, levelled_start, pooled_start
from firstmover.inference.prior import Prior, prior_for
from firstmover.inference.sandwich import excess_of, widened_blocks
from firstmover.lazy import cached_property
from firstmover.logs import Log
from firstmover.models.answers import Answers, answers_of
from firstmover.models.independent import Independent
from firstmover.models.layout import Layout
from firstmover.models.protocol import Model
from firstmover.numerics.linear import finite_or
from firstmover.numerics.points import Floats, Indices

if TYPE_CHECKING:
    from firstmover.inference.mixtures.search import MixtureFit

_PATH = np.zeros(1, int)


class Searched(NamedTuple):
    """What a search for the maximum gives."""

    model: Model
    estimates: Estimates
    #: For followers who differ: how the search among their maxima went.
    mixture: "MixtureFit | None" = None


class Reported(NamedTuple):
    """The long vector as a fit reports it, with the errors that were asked for."""

    values: Floats
    variances: Floats
    #: The covariance among the values of the border.
    border: Floats
    log_likelihood: float


def search(
    answers: Answers, panels: Indices | None, prior: Prior, guess: Floats | None = None
) -> Searched:
    """Fit each path's log, where all rows share one θ.

    `panels` says which follower each row is from, which matters only if followers differ. In any
    rows past its end, each answer is a new follower's.
    """
    if answers.spec.population is None:
        model = Independent(answers)
        return Searched(model, estimate(model, prior, guess))
    # Only games that have types or spreads pay for importing them.
    from firstmover.inference.mixtures.search import MixtureFit, estimate_mixture
    from firstmover.models.mixtures.panel import Panel

    panel = Panel(answers, panels)
    found = MixtureFit(panel, prior, *estimate_mixture(panel, prior, guess))
    return Searched(panel, found.estimates, found)


class Fitted:
    """Each part is worked out when it is first asked for."""

    @np.errstate(all="ignore")
    def __init__(
        self,
        spec: Spec,
        log: Log,
        robust: bool = False,
        guess: Mapping[str, float] | Floats | None = None,
        layout: Layout | None = None,
    ) -> None:
        """A `guess`, by name or as a long vector, replaces the search for a start."""
        self.spec, self.log = spec, log
        sandwich = "robust" if robust or log.weights is not None else "plain"
        self.errors = sandwich if log.clusters is None else "clustered"
        #: Whether followers keep their types and tastes from row to row.
        self.is_panel = spec.population is not None and log.panels is not None
        if self.is_panel:
            _check_panel(log)
        self.layout, self.answers = (
            layout or Layout(spec, log, not self.is_panel),
            answers_of(spec, log),
        )
        self._guess = _placed(self.layout, guess) if isinstance(guess, Mapping) else guess
        self.prior = prior_for(spec, log)
        self._mixed = None
        if self.layout.tables and spec.population and log.observations:
            from firstmover.inference.mixtures.levels import search_with_levels

            self._mixed = search_with_levels(log, self.layout, self.prior)
            self.prior, self._guess = self._mixed[2:]

    @cached_property
    def rows(self) -> Independent:
        """The likelihood if all rows are independent."""
        return Independent(self.answers, self.layout)

    @cached_property
    def model(self) -> Model:
        if self._mixed:
            return self._mixed[1]
        return self.rows if self.layout.tables else self.searched.model

    @cached_property
    @np.errstate(all="ignore")
    def searched(self) -> Searched:
        layout, mixture = self.layout, self._mixed[0] if self._mixed else None
        if not layout.tables:
            guess = None if self._guess is None else self._guess[None]
            found = search(self.answers, self.log.panels, self.prior, guess)
        elif self.is_panel:
            estimates = estimate(self.model, self.prior.over(layout), self._start[None])
            found = Searched(self.model, estimates, mixture)
        else:
            estimates, model = estimate_levels(self.rows, self.prior.over(layout), self._start)
            found = Searched(model, estimates, mixture)
        if not np.isfinite(found.estimates.log_likelihood[0]):
            raise self._impossible()
        return found

    @property
    def estimates(self) -> Estimates:
        """With plain errors."""
        return self.searched.estimates

    @property
    def status(self) -> Status:
        return Status(self.estimates.status[0])

    @property
    def is_ok(self) -> bool:
        return self.status == Status.OK

    @cached_property
    @np.errstate(all="ignore")
    def reported(self) -> Reported:
        """The maximum. What the log does not pin down has its value in the posterior."""
        fit, ok = self.estimates, self.is_ok
        values, value = fit.estimate[0], fit.log_likelihood[0]
        covariance = self.layout.algebra.covariance(fit.covariance)
        if self.layout.tables and (not ok or fit.loose.any()):
            values = np.where(fit.loose[0] | (not ok), self.borrowed.values, values)
        if self.layout.tables and not ok:
            covariance = self.widened(self.model, self.borrowed).covariance
            value = self.model.log_likelihood(values[None], _PATH)[0]
        variances, border = covariance.diagonal(), covariance.border
        if self._is_sandwich and ok:
            scores = self.searched.model.group_scores(fit.estimate[0], self.log.clusters)
            # At the maximum the scores sum to 0, so a single group would claim an error of 0.
            variances, border = (
                x * (1 if self.log.groups > 1 else np.nan) for x in covariance.sandwich(scores)
            )
        elif self._is_sandwich and not self.layout.tables:
            border = border + border @ self.excess @ border
            variances = np.diagonal(border, axis1=1, axis2=2)
        return Reported(values, variances[0], border[0], float(value))

    @cached_property
    @np.errstate(all="ignore")
    def excess(self) -> Floats:
        """What robust or clustered errors add to the posterior of θ; 0 for plain errors.

        Only for a layout without tables.
        """
        (precision,), prior = self.estimates.precision, np.diag(self.prior.sd**-2.0)
        if not self._is_sandwich:
            return 0 * precision
        scores = self.model.group_scores(self.estimates.estimate[0], self.log.clusters)
        return excess_of(precision, scores.T @ scores + prior - precision)

    @cached_property
    @np.errstate(all="ignore")
    def borrowed(self) -> Borrowed:
        """The posterior of a layout with tables, with plain errors."""
        start, layout = self._start, self.layout
        # With few rows for each value, levels fitted apart are no guide to levels that borrow.
        guessed = self._guess is not None and "searched" not in vars(self)
        if self.log.rows > 5 * layout.size and (guessed or self.searched.model is self.model):
            start = (start if guessed else self.estimates.mode[0]).copy()
            for table in layout.tables:
                typical = np.median(start[table.positions[:-1]], axis=0)
                start[table.centres[0][0]] = start[table.positions[-1]] = typical
        return borrow(self.model, self.prior, start)

    def widened(self, model: Model, borrowed: Borrowed) -> Borrowed:
        """Give a posterior the robust or clustered errors that were asked for, where wider."""
        if not self._is_sandwich:
            return borrowed
        scores = model.group_scores(borrowed.values, self.log.clusters)
        covariance = widened_blocks(borrowed.covariance, borrowed.point.information, scores)
        return borrowed._replace(covariance=covariance)

    def weighted(self, weights: Floats, guess: Floats) -> "Fitted":
        """Fit again with each row's answers counted so many times, as if they were that precise."""
        found = Fitted(self.spec, self.log, self.errors != "plain", guess, self.layout)
        own = found.answers.weights
        found.answers = found.answers._replace(weights=weights * (1 if own is None else own))
        return found

    def by_name(self) -> dict[str, float]:
        """Return the posterior mode, as a guess for the fit of a like game or log."""
        mode = self.estimates.mode[0].tolist()
        return {name: mode[at] for name, at in self.layout.names.items() if at is not None}

    def of_rows(self, rows: np.ndarray, near: bool = False, same_levels: bool = False) -> "Fitted":
        """Fit some of the rows. If the result is `near` this one's, start from there."""
        guess, layout = (
            self.estimates.mode[0] if near else None,
            self.layout if near or same_levels else None,
        )
        return Fitted(self.spec, self.log.take(rows), self.errors != "plain", guess, layout)

    @property
    def _is_sandwich(self) -> bool:
        return self.errors != "plain" and bool(self.log.observations and self.layout.size)

    @cached_property
    def _start(self) -> Floats:
        if self._guess is not None:
            return self._guess
        pooled = pooled_start(self.rows, self.prior)
        levelled = levelled_start(self.rows, self.prior.over(self.layout), pooled)
        starts = [pooled] if levelled is pooled else [pooled, levelled]
        values = [self._log_likelihood(start) for start in starts]
        if max(values) > -np.inf:
            return starts[np.argmax(values)]
        if self._log_likelihood(self.layout.start) > -np.inf:
            return self.layout.start
        raise self._impossible()

    def _log_likelihood(self, values: Floats) -> float:
        return float(finite_or(self.rows.log_likelihood(values[None], _PATH), -np.inf)[0])

    def _impossible(self) -> LogError:
        spec, log = self.spec, self.log
        row = int(impossible_rows(spec, log).argmax())
        values = []
        for at in np.flatnonzero(spec.follower_uses[: len(spec.setting_names)]).tolist():
            value, labels = log.settings[at, row], log.labels.get(spec.variable_of(at))
            shown = labels[int(value)] if labels else f"{value:g}"
            values.append(
                f"{spec.setting_names[at]}={iso(value) if spec.kinds[at] == 'date' else shown}"
            )
        if not spec.options:
            answer = zip(spec.responses.names, log.responses[0, :, row], strict=True)
            values += [f"{name}={value:g}" for name, value in answer]
        return LogError(
            f"{log.source}: answer {row + 1} ({', '.join(values[:12])}) has no likelihood under "
            f"{spec.source}: the follower's cost, or its integral, is not finite there. Look for a "
            "log or root of a negative number or a division by 0, and correct the row or the cost."
        )


@np.errstate(all="ignore")
def impossible_rows(spec: Spec, log: Log) -> np.ndarray:
    """Return which rows have no likelihood at the game's first guess."""
    start = spec.parameters.start[spec.free, None]
    densities = follower_of(spec).log_density(log.settings, start, log.responses)
    return np.asarray((~np.isfinite(densities) & (log.counts > 0)).any(axis=0))


def _placed(layout: Layout, values: Mapping[str, float]) -> Floats:
    """Return a long vector from values by name. A level without one gets the others' median."""
    found = np.where(layout.latent | layout.references, layout.start, np.nan)
    for name, position in layout.names.items():
        if position is not None and name in values:
            found[position] = values[name]
    for table, column, _ in layout.columns():
        own = found[at := table.positions[:-1, column]]
        found[at] = np.nan_to_num(
            own, nan=np.median(own[np.isfinite(own)]) if np.isfinite(own).any() else np.nan
        )
    return np.where(np.isnan(found), layout.start, found)


def _check_panel(log: Log) -> None:
    """A follower's answers are one piece of evidence, so they have one weight and one cluster."""
    assert log.panels is not None
    first = np.unique(log.panels, return_index=True)[1][log.panels]
    for values, noun, remedy in (
        (log.weights, "weight", "Give each follower one weight, in all of their rows."),
        (log.clusters, "cluster", "Cluster by the follower, or by a group of whole followers."),
    ):
        if values is not None and (differs := ~np.isclose(values, values[first], rtol=1e-9)).any():
            follower = log.panel_labels[log.panels[differs.argmax()]]
            raise LogError(
                f"{log.source}: follower '{follower}' of --panel has more than one {noun}. {remedy}"
            )
