"""The warnings of a fit, each with its remedy."""

from collections.abc import Iterator

import numpy as np

from firstmover.actions.lattice import Lattice
from firstmover.advice.values import listed, names_where
from firstmover.advice.warnings.integrals import density_notices
from firstmover.advice.warnings.levels import how_to_untie, level_notices, tied_names
from firstmover.followers import OptionWeights, follower_of
from firstmover.game import Spec
from firstmover.game.derived import HIDDEN
from firstmover.inference.diagnosis import Status, in_null_space
from firstmover.inference.estimation import Estimates
from firstmover.inference.fitted import Fitted
from firstmover.logs import Log
from firstmover.numerics.blocks import taken
from firstmover.numerics.linear import finite_or
from firstmover.numerics.points import Mask, spread
from firstmover.results import Notice, counted, number

_FEW_CLUSTERS = 30
_TRIED_ELEMENTS = 24


def fit_notices(fitted: Fitted) -> Iterator[Notice]:
    spec, log, layout, found = fitted.spec, fitted.log, fitted.layout, taken(fitted.estimates, 0)
    if not fitted.is_ok:
        tied, loose = tied_names(fitted), _named(fitted, found.loose & ~layout.by_level)
        yield Notice(fitted.status.name.lower(), _explanation(fitted, tied, loose), tied + loose)
    yield from level_notices(fitted)
    if fitted.is_ok:
        yield from _bound_notices(fitted, found)
        yield from _far_from_first_guess(fitted, found)
    if fitted.errors != "plain" and 0 < (groups := log.groups) < _FEW_CLUSTERS:
        yield Notice(
            "few_clusters",
            f"The {fitted.errors} errors rest on only "
            f"{counted(groups, 'answer' if log.clusters is None else 'cluster')}; with fewer than "
            f"{_FEW_CLUSTERS} they come out too small. Gather more, or compare the plain errors.",
        )
    if log.panels is not None and spec.population is None and fitted.errors != "clustered":
        yield Notice(
            "unused_panel",
            "--panel changes nothing here, since the game's followers are all alike. Let them "
            "differ with 'types' or a 'spread', or use --cluster for errors that allow for it.",
        )
    if log.rows:
        settings = log.settings[:, np.linspace(0, log.rows - 1, 3).astype(int)]
        yield from density_notices(
            spec, settings, fitted.reported.values[layout.positions(settings)[:, 0]]
        )


def _named(fitted: Fitted, chosen: Mask) -> tuple[str, ...]:
    if not chosen.any():
        return ()
    return tuple(
        name
        for name, at in fitted.layout.names.items()
        if at is not None and chosen[at] and not name.startswith(HIDDEN)
    )


def _far_from_first_guess(fitted: Fitted, found: Estimates) -> Iterator[Notice]:
    """Warn only where the guess has a pull, which it has not on a level that borrows."""
    prior, variances, shared = (
        fitted.prior.over(fitted.layout),
        fitted.reported.variances,
        ~fitted.layout.by_level,
    )
    distance = abs(found.estimate - prior.mean) / np.sqrt(prior.sd**2 + variances)
    pulled = (abs(found.estimate - found.mode) > np.sqrt(variances)) & shared
    if pulled.any() and (far := _named(fitted, shared & (distance > 4))):
        yield Notice(
            "far_from_first_guess",
            f"The log puts {listed(far)} far from the first guess, given its 'sd'. The estimates "
            "ignore that guess, but the advice leans on it. Check the units, then move 'start' or "
            "raise 'sd'.",
            far,
        )


def how_followers_may_differ(spec: Spec) -> str:
    """Return a sentence for a game whose shape misses, or nothing if it cannot have types."""
    if spec.population:
        return " One more type, or a further spread, may also help: compare the fits' bic."
    if not len(spec.free):
        return ""
    return (
        " If followers differ, let them: add follower.types = 2 or a spread on a parameter, and "
        "compare the fits' bic."
    )


def _explanation(fitted: Fitted, tied: tuple[str, ...], loose: tuple[str, ...]) -> str:
    spec, log, status = fitted.spec, fitted.log, fitted.status
    if status == Status.TOO_FEW and not log.observations:
        return (
            "There are no answers yet, so everything rests on the game's first guesses. Play the "
            "advised action and log what the followers do."
        )
    if status == Status.TOO_FEW:
        return (
            "There are so few answers that the model can match them exactly, with no noise at all. "
            "Gather more, at different actions."
        ) + " Advice still works, as levels borrow from each other." * bool(fitted.layout.tables)
    if status == Status.UNIDENTIFIED and fitted.layout.tables:
        return how_to_untie(tied + loose, bool(tied))
    if status == Status.UNIDENTIFIED:
        return _how_to_identify(spec, log, taken(fitted.estimates, 0), loose)
    if status == Status.NOT_CONVERGED:
        return (
            "The search for the maximum of the likelihood did not settle. Look for a jump in the "
            "follower's cost as a parameter changes, or give bounds and a closer 'start'."
        )
    used = spec.follower_uses[: len(spec.actions.names)]
    actions = listed(names_where(spec.actions.names, used) or ["the action"], "or")
    endless = f"The log puts no limit on {listed(loose)}"
    if not spec.options:
        return (
            f"{endless}: the answers sit on a bound, or fit the model with no noise. Gather more "
            f"answers at other values of {actions}, or bound the parameters."
        )
    chosen = np.bincount(
        log.responses[:, 0].ravel().astype(int), log.counts.ravel(), minlength=len(spec.options)
    )
    never = names_where(spec.options, chosen == 0)
    cause = (
        f"nobody has chosen {listed(never, 'or')}"
        if never
        else "ever more extreme values fit it better"
    )
    return (
        f"{endless}: {cause}. This is common in a short log. Gather more answers, at values of "
        f"{actions} where the followers could go either way, or bound the parameters."
    )


def _how_to_identify(spec: Spec, log: Log, fitted: Estimates, loose: tuple[str, ...]) -> str:
    """Find what to vary, by adding rows that vary it and seeing whether that helps."""
    count, size = 32 + 2 * len(fitted.mode), len(spec.actions.names)
    seen = np.nan_to_num(log.settings[:, np.linspace(0, log.rows - 1, count).astype(int)])
    shares, uses = (
        spread(count, len(seen)).T,
        np.pad(spec.follower_uses, (0, len(seen) - len(spec.uses)), constant_values=True),
    )
    varied = seen + (abs(seen) + (seen == 0)) * (shares - 0.5)
    varied[:size] = Lattice(spec).from_shares(shares[:size])
    nudged = fitted.mode + 0.01 * np.diag(fitted.precision) ** -0.5 * (spec.parameter_degree > 1)
    theta = np.minimum(nudged, spec.parameters.high[spec.free])

    def tied_after(elements: np.ndarray) -> tuple[str, ...]:
        settings = np.hstack([seen, np.where(elements[:, None], varied, seen)])
        information = follower_of(spec).information(settings, theta[:, None], OptionWeights(1.0))
        tied = in_null_space(finite_or(information, 0.0).sum(axis=-1))
        return names_where(loose, tied[fitted.loose])

    tied, remaining = tied_after(np.zeros(len(seen), bool)), tied_after(uses)
    if not tied:
        return (
            f"The log cannot measure {listed(loose)}: another parameter is estimated at a value "
            "that switches the effect off. Gather more answers, or check that parameter's bounds."
        )
    problem = f"tell {listed(tied)} apart" if len(tied) > 1 else f"measure {tied[0]}"
    others = [name for name in loose if name not in tied]
    problem = (
        f"The log cannot {problem}{f', nor put a limit on {listed(others)}' if others else ''}."
    )
    fix = "fix one by giving it the same 'min' and 'max', or remove it."
    if len(remaining) >= len(tied):
        return f"{problem} No action can, as the game is written: {fix}"
    constant = log.settings.min(axis=1) == log.settings.max(axis=1)
    tried = sorted(np.flatnonzero(spec.follower_uses), key=lambda index: not constant[index])
    alone = [(index, np.arange(len(seen)) == index) for index in tried[:_TRIED_ELEMENTS]]
    helping = [index for index, only in alone if len(tied_after(only)) < len(tied)]
    chosen = [index for index in helping or tried if constant[index]] or helping or tried
    names = [spec.setting_names[index] for index in chosen]
    if len(chosen) == 1 and constant[chosen[0]]:
        remedy = f"{names[0]} is {log.settings[chosen[0], 0]:g} in every row: vary {names[0]}."
    else:
        remedy = f"To mend that, vary {listed(names, 'or' if helping else 'and')} over more values."
    still = f" Even then {listed(remaining)} stay tied: {fix}" if remaining else ""
    return f"{problem} {remedy}{still}"


def _bound_notices(fitted: Fitted, found: Estimates) -> Iterator[Notice]:
    spec, layout = fitted.spec, fitted.layout
    caution = (
        "the log would take the estimate further. Errors and intervals are only a guide there. "
        "Check that the limit is real; if it is not, loosen it."
    )
    if held := _named(fitted, found.on_bound & ~found.loose):
        where = listed(
            [f"{name} ({number(found.estimate[layout.names[name]].item())})" for name in held]
        )
        yield Notice("on_bound", f"A bound holds {where}: {caution}", held)
    theta = spec.all_parameters(found.estimate[layout.typical])
    for index in np.flatnonzero(found.binding):
        moved = theta[:, None] + np.diag(1e-3 * abs(theta) + 1e-9)
        change = np.subtract(*spec.formulas.parameter_constraints(np.c_[theta, moved]))[index]
        involved = names_where(spec.parameters.names, change[1:] != change[0])
        text = spec.parameter_constraint_texts[index]
        yield Notice("on_bound", f'The constraint "{text}" binds: {caution}', involved)
