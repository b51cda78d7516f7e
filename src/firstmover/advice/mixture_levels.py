"""A log of followers who differ, under a game that also has parameters by level.

The search for types runs on the levels written out as ordinary parameters. The fit by level then
starts from its maximum.
"""

from dataclasses import replace

import numpy as np

from firstmover.advice.level_fitting import LevelledLog
from firstmover.advice.results import Estimate, Fit, Now
from firstmover.advice.warnings.mixtures import check_panel, with_mixture_notices
from firstmover.errors import LogError
from firstmover.followers.mixing.types import types_of
from firstmover.game import Spec, limits
from firstmover.inference.estimation import Z_95
from firstmover.inference.level_estimation import estimate_levels, unpooled
from firstmover.inference.mixtures.labelling import relabelling
from firstmover.inference.mixtures.search import MixtureFit, estimate_mixture
from firstmover.inference.prior import Prior
from firstmover.lazy import cached_property
from firstmover.logs import Log
from firstmover.models.answers import answers_of
from firstmover.models.layout import Layout
from firstmover.models.mixtures.dummies import (
    Term,
    in_proportion_to,
    one_for_each_level,
    written_out,
)
from firstmover.models.mixtures.levelled_panel import LevelledPanel
from firstmover.models.mixtures.panel import Panel
from firstmover.numerics.points import Floats, Indices
from firstmover.numerics.streams import Streams

#: Without a panel, the search gives no more than this many levels a parameter each.
_FEW_LEVELS = 24


class MixedLevels(LevelledLog):
    @np.errstate(all="ignore")
    def __init__(self, spec: Spec, log: Log, robust: bool, trust_model: bool) -> None:
        # The doubt of levels takes rows to be independent, which a panel's are not.
        super().__init__(spec, log, robust, trust_model or log.panels is not None)
        self._searched: MixtureFit | None = None
        if not log.observations:
            return
        check_panel(log)
        if log.panels is not None:
            self.layout = Layout(spec, log, blocks=False)
        terms = self._terms()
        answers, matrix = written_out(answers_of(spec, log), self.layout, terms)
        model, prior = Panel(answers, log.panels), self._prior_of(answers.spec, terms)
        self._searched = MixtureFit(model, prior, *estimate_mixture(model, prior))
        mode = self._searched.estimates.mode
        if log.panels is not None:
            self.levelled = LevelledPanel(
                **vars(self.levelled.of(spec, log, self.layout)),
                panel=self._searched.with_fixed_nodes(),
                places=matrix.argmax(axis=0),
                clusters=log.clusters,
            )
        start = np.where(matrix.any(axis=1), matrix @ mode[0], self.layout.start)
        self._start = self._in_order(start.clip(self.layout.low, self.layout.high))

    @cached_property
    @np.errstate(all="ignore")
    def fit(self) -> Fit:
        fit = super().fit
        if len(self._shares):
            others = [fit.parameters[name] for name in self._share_names]
            value = max(1 - sum(x.estimate for x in others), 0.0)
            last = Estimate(value, None, None, None)
            if all(x.se is not None for x in others):
                se = self._error_of_sum(np.array([x.se for x in others]))
                last = Estimate(value, se, max(value - Z_95 * se, 0), min(value + Z_95 * se, 1))
            fit = replace(fit, parameters={**fit.parameters, self._last_share: last})
        return fit if self._searched is None else with_mixture_notices(fit, self._searched)

    def draws_by_name(self, streams: Streams) -> dict[str, Floats]:
        draws = super().draws_by_name(streams)
        if len(self._shares):
            others = np.array([draws[name] for name in self._share_names]).clip(0)
            others /= np.maximum(others.sum(axis=0), 1)
            draws |= dict(zip(self._share_names, others, strict=True))
            draws[self._last_share] = (1 - others.sum(axis=0)).clip(0)
        return draws

    def _now(self) -> dict[str, Now] | None:
        now = super()._now()
        if now is not None and len(self._shares):
            others = [now[name] for name in self._share_names]
            value = max(1 - sum(x.estimate for x in others), 0.0)
            reach = self._error_of_sum(np.array([x.high - x.low for x in others]) / 2)
            now[self._last_share] = Now(value, max(value - reach, 0), min(value + reach, 1))
        return now

    def _terms(self) -> list[Term]:
        terms = one_for_each_level(self.layout)
        count = sum(len(term.start) for term in terms)
        if self.log.panels is None and count > _FEW_LEVELS:
            alike = LevelledLog(self.spec.individual, self.log, robust=False, trust_model=True)
            values = self.layout.start.copy()
            for ours, theirs in zip(self.layout.tables, alike.layout.tables, strict=True):
                values[ours.positions] = alike.posterior.values[theirs.positions]
            return in_proportion_to(self.layout, values)
        if count + len(self.layout.shared) > limits.PARAMETERS:
            raise LogError(
                f"{self.log.source}: with --panel and followers who differ, each level counts "
                f"against the limit of {limits.PARAMETERS} parameters, and this log has {count:,}. "
                "Group some levels, or give the panel's column to --cluster instead."
            )
        return terms

    def _prior_of(self, written: Spec, terms: list[Term]) -> Prior:
        """A coefficient is as uncertain as the values that it moves."""
        sd = self.prior.sd[self.layout.slots]
        own = (sd[x.positions[0]] / np.maximum(abs(x.basis).max(axis=0), 1e-9) for x in terms)
        shared = self.prior.sd[self.layout.shared]
        return Prior(written.parameters.start[written.free], np.concatenate([shared, *own]))

    def _in_order(self, start: Floats) -> Floats:
        """With the types as the fit will report them. Each type's prior goes with it."""
        spec, layout, population = self.spec, self.layout, self.spec.population
        if population is None or not len(self._shares):
            return start
        at, theta = layout.constant[layout.shared], self.prior.mean[None].copy()
        theta[0, layout.shared] = estimate_levels(
            unpooled(self.levelled, self.prior, start), self.prior
        ).values[at]
        (offset,), (matrix,) = relabelling(spec, self.prior, theta, population.named)
        theta[0, layout.shared] = start[at]
        ordered = offset + matrix @ theta[0]
        start[at] = ordered[layout.shared]
        (offset,), (matrix,) = relabelling(spec, self.prior, ordered[None], by_start=True)
        back = np.linalg.inv(matrix)
        self.prior = Prior(back @ (self.prior.mean - offset), self.prior.sd[abs(back).argmax(1)])
        return start

    @cached_property
    def _shares(self) -> Indices:
        """The free ones, by their place among the free parameters."""
        assert self.spec.population is not None
        if not self.spec.population.types:
            return np.zeros(0, int)
        return np.flatnonzero(types_of(self.spec).matrix[self.spec.population.shares[-1]])

    @property
    def _share_names(self) -> list[str]:
        return [self.spec.parameters.names[slot] for slot in self.spec.free[self._shares]]

    @property
    def _last_share(self) -> str:
        assert self.spec.population is not None
        return self.spec.parameters.names[self.spec.population.shares[-1]]

    def _error_of_sum(self, errors: Floats) -> float:
        """Of the free shares, from their own errors and the correlations between them."""
        at = self.layout.constant[self._shares] - self.layout.inner
        covariance = self._borrowed.covariance.border[np.ix_(at, at)]
        scaled = errors / np.sqrt(np.diag(covariance))
        return float(np.sqrt(scaled @ covariance @ scaled))
