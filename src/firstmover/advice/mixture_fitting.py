"""A log of followers who differ: its `Fit`, and the warnings that only types and spreads need."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np

from firstmover.advice.fitting import FittedLog
from firstmover.advice.results import Estimate, Fit, Starts
from firstmover.advice.values import listed
from firstmover.beliefs.doubting import Doubting, can_doubt
from firstmover.beliefs.panels import track_panel
from firstmover.beliefs.trusting import trusting
from firstmover.errors import LogError
from firstmover.inference.diagnosis import Status
from firstmover.inference.estimation import Estimates
from firstmover.inference.labelling import last_share
from firstmover.inference.mixtures import Search, estimate_mixture
from firstmover.inference.simpler import loss_without_a_type, losses_without_spreads
from firstmover.lazy import cached_property
from firstmover.logs import Log
from firstmover.models.panel import Panel
from firstmover.numerics.points import Floats
from firstmover.results import Notice, counted, number

#: Half of the 95% point of χ² with one degree of freedom.
_NO_SPREAD = 1.92
#: A type that is not needed is called empty below this share, or this many followers.
_SMALL_SHARE, _FEW_FOLLOWERS = 0.05, 3


class MixedLog(FittedLog):
    search: Search

    def _estimated(self, guess: Floats | None) -> Estimates:
        _check_panel(self.log)
        estimates, self.search = estimate_mixture(self.model, self.prior, guess)
        self._unwidened = estimates
        return estimates

    @cached_property
    @np.errstate(all="ignore")
    def fit(self) -> Fit:
        fit, spec, population = super().fit, self.spec, self.spec.population
        assert population is not None
        parameters, own = dict(fit.parameters), tuple(self._notices())
        if len(population.types) > 1:
            found = (
                float(x[0]) if np.isfinite(x[0]) else None for x in last_share(spec, self.estimates)
            )
            name = spec.parameters.names[population.shares[-1]]
            parameters[name] = Estimate(parameters[name].estimate, *list(found)[1:])
        # A share or a spread of 0 is no bound of the user's, and has its own warning.
        told = {name for notice in own for name in notice.parameters}
        others = (
            x
            for x in fit.warnings
            if x.code != "on_bound" or not {*x.parameters} <= told or not own
        )
        starts = Starts(*self.search[:2]) if len(population.types) > 1 and self.log.rows else None
        return replace(fit, parameters=parameters, warnings=(*own, *others), starts=starts)

    @cached_property
    def doubting(self) -> Doubting | None:
        assert isinstance(self.model, Panel)
        if self.trust_model or not self.model.repeated or not can_doubt(self.spec):
            return super().doubting
        plain = trusting(self.spec, self.estimates, self.prior)
        return Doubting(track_panel(self.model, plain)[1], plain)

    def _notices(self) -> Iterator[Notice]:
        if not self.log.observations or not len(self.spec.free):
            return
        assert isinstance(self.model, Panel)
        yield from self._needless_types(self.model)
        yield from self._needless_spreads(self.model)
        if self.search.reached == 1 < self.search.tried:
            yield Notice(
                "lone_maximum",
                f"Only 1 of {self.search.tried} starts reached this maximum, so a higher one may "
                "exist. Use fewer types, or list a 'start' for each, and compare log-likelihoods.",
            )
        if self.search.inexactness > 1:
            value, moved, changed = self.search.gaps
            yield Notice(
                "inexact_integral",
                "The integral over the followers' tastes is computed numerically, and had not "
                f"settled at the finest rule. The log-likelihood may be off by {value:.2g}, the "
                f"estimates by {moved:.2g} standard errors and those errors by {changed:.0%}. Use "
                "fewer spreads, or types in their place.",
            )

    def _needless_types(self, model: Panel) -> Iterator[Notice]:
        spec, population = self.spec, self.spec.population
        assert population is not None
        if len(population.types) < 2:
            return
        loss = loss_without_a_type(model, self.prior, self._unwidened)
        # By chance alone a further type gains about what χ² with twice its parameters would.
        extra = (
            np.isin(np.setdiff1d(population.slots[-1], population.slots[0]), spec.free).sum() + 1
        )
        if loss > extra + 2.5 * np.sqrt(extra) + 0.5:
            return
        whole, names = spec.all_parameters(self.estimates.estimate[0]), spec.parameters.names
        shares, labels = whole[population.shares], population.types
        remedy = (
            f"With one type fewer the log-likelihood falls by only {max(loss, 0):.1f}, which chance "
            f"explains. Use {counted(len(labels) - 1, 'type')}, or gather more answers"
            + (
                "."
                if self.log.panels is not None
                else ", best several from each follower (--panel)."
            )
        )
        least, followers = int(shares.argmin()), model.histories.counts.sum()
        if shares[least] < max(_SMALL_SHARE, min(_FEW_FOLLOWERS / followers, 0.1)):
            message = f"Type {labels[least]} is all but empty: its share is {shares[least]:.1%}."
            yield Notice("empty_type", f"{message} {remedy}", (names[population.shares[least]],))
            return
        one, other = min(combinations(range(len(labels)), 2), key=self._distance)
        differing = population.slots[[one, other]][:, np.ptp(population.slots, axis=0) > 0]
        message = f"Types {labels[one]} and {labels[other]} are alike, as far as the log shows."
        yield Notice(
            "alike_types", f"{message} {remedy}", tuple(names[i] for i in differing.ravel())
        )

    def _distance(self, pair: tuple[int, int]) -> float:
        """Between two types, squared and in standard errors."""
        assert isinstance(self.model, Panel)
        types, fit = self.model.types, self._unwidened
        gap = np.subtract(*types.split(fit.mode[0])[0][list(pair)])
        contrast = np.subtract(*types.slopes[list(pair)])
        covariance = contrast @ np.linalg.pinv(fit.precision[0], hermitian=True) @ contrast.T
        return float(gap @ np.linalg.pinv(covariance, hermitian=True) @ gap)

    def _needless_spreads(self, model: Panel) -> Iterator[Notice]:
        if self.estimates.status[0] == Status.TOO_FEW:
            return
        losses = losses_without_spreads(model, self._unwidened)
        if names := tuple(
            self.spec.parameters.names[i] for i, x in losses.items() if x < _NO_SPREAD
        ):
            worst = max(0.0, *(x for x in losses.values() if x < _NO_SPREAD))
            yield Notice(
                "no_spread",
                f"The log cannot tell {listed(names)} from 0: at 0 the log-likelihood falls by only "
                f"{number(round(worst, 2))}. Followers may all be alike in this. Remove the spread"
                + ("." if self.log.panels is not None else ", or name each follower with --panel."),
                names,
            )


def _check_panel(log: Log) -> None:
    """A follower's answers are one piece of evidence, so they have one weight and one cluster."""
    if log.panels is None:
        return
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
