"""The warnings that a game leaves out what last round's action, or other rows' actions, do."""

from collections.abc import Iterator

from firstmover.beliefs.omitted import Omitted, omitted_effects
from firstmover.beliefs.posterior import Posterior
from firstmover.game.spec import Spec
from firstmover.results import Notice, number


def omitted_notices(posterior: Posterior) -> Iterator[Notice]:
    spec, found = posterior.spec, posterior.findings
    # With one row a round, a change over time passes for the effect of an action that followed it.
    if found is None or posterior.kept.is_panel or (found.changed and not posterior.layout.tables):
        return
    for effect in omitted_effects(posterior.kept):
        action, word = spec.actions.names[effect.element], spec.words.round
        own = f"{action} {'/' if effect.logarithmic else '-'} usual({action})"
        if effect.per is None:
            term = f"last(log({own}))" if effect.logarithmic else f"last({own})"
            told = _told(spec, effect, f"the {word} before", "dip", term)
            yield Notice("carry_over", told, (action,))
            continue
        per = spec.setting_names[effect.per[0]] if effect.per else "round"
        term = f"mean({own}, per = {per})"
        if effect.logarithmic:
            # With a plain mean of logarithms, pricing one row out would seem to pay without end.
            term = f"log(mean(({own}) ** -3, per = {per})) / -3"
        rows = f"the other rows of the same {per if effect.per else word}"
        yield Notice("spill_over", _told(spec, effect, rows, "cross", term), (action,))


def _told(spec: Spec, effect: Omitted, rows: str, parameter: str, term: str) -> str:
    action, name = spec.actions.names[effect.element], _free(spec, parameter)
    answer = (spec.options or spec.responses.names)[effect.answer]
    unit = f"log({action})" if effect.logarithmic else action
    return (
        f"A higher {action} in {rows} {'raises' if effect.size > 0 else 'lowers'} '{answer}', by "
        f"about {number(effect.size, 2)} for each unit of {unit}. The game leaves that out, so its "
        f"advice and gains are off. Under [parameters] add {name} = {{ start = 0, sd = 2 }}, and "
        f"add {name} * {term} {_where(spec, effect)}."
    )


def _free(spec: Spec, name: str) -> str:
    """Return a name that the game does not use yet."""
    taken = {*spec.parameters.sizes, *spec.setting_names, *spec.document.get("terms", ())}
    return name if name not in taken else _free(spec, f"{name}_effect")


def _where(spec: Spec, effect: Omitted) -> str:
    if spec.options:
        return f"to the utility of '{spec.options[effect.answer]}'"
    for law in spec.distributions:
        if law.elements.start <= effect.answer < law.elements.stop:
            key = next(iter(law.arguments))
            return (
                f"to its {key}"
                if law.name in ("normal", "lognormal")
                else f"inside the exp of its {key}"
            )
    return "to what the follower's cost multiplies it by"
