"""A log of followers who differ: its `Fit`, and its doubt."""

from dataclasses import replace

import numpy as np

from firstmover.advice.fitting import FittedLog
from firstmover.advice.results import Estimate, Fit
from firstmover.advice.warnings.mixtures import check_panel, with_mixture_notices
from firstmover.beliefs.doubting import Doubting, can_doubt
from firstmover.beliefs.time.panels import track_panel
from firstmover.beliefs.trusting import trusting
from firstmover.inference.estimation import Estimates
from firstmover.inference.mixtures.labelling import last_share
from firstmover.inference.mixtures.search import MixtureFit, estimate_mixture
from firstmover.lazy import cached_property
from firstmover.models.mixtures.panel import Panel
from firstmover.numerics.points import Floats


class MixedLog(FittedLog):
    def _estimated(self, guess: Floats | None) -> Estimates:
        assert isinstance(self.model, Panel)
        check_panel(self.log)
        found = estimate_mixture(self.model, self.prior, guess)
        self._searched = MixtureFit(self.model, self.prior, *found)
        return self._searched.estimates

    @cached_property
    @np.errstate(all="ignore")
    def fit(self) -> Fit:
        fit, spec, population = super().fit, self.spec, self.spec.population
        assert population is not None
        if len(population.types) > 1:
            name = spec.parameters.names[population.shares[-1]]
            _, *spread = (x[0] for x in last_share(spec, self.estimates))
            se, low, high = (float(x) if np.isfinite(x) else None for x in spread)
            last = Estimate(fit.parameters[name].estimate, se, low, high)
            fit = replace(fit, parameters={**fit.parameters, name: last})
        return with_mixture_notices(fit, self._searched)

    @cached_property
    def doubting(self) -> Doubting | None:
        assert isinstance(self.model, Panel)
        if self.trust_model or not self.model.repeated or not can_doubt(self.spec):
            return super().doubting
        plain = trusting(self.spec, self.estimates, self.prior)
        return Doubting(track_panel(self.model, plain)[1], plain)
