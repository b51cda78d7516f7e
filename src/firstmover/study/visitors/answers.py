"""One visitor's answer, and the one that stands for silence. A log's reader would be too slow."""

import math
import re
from collections.abc import Mapping
from functools import lru_cache
from numbers import Real
from typing import Any

from firstmover.errors import ArgumentError, LogError, suggestion
from firstmover.game import Spec
from firstmover.game.labels import label_key
from firstmover.game.values import Typed, finite_number, spread
from firstmover.results import Notice, counted
from firstmover.study.decisions import Answer
from firstmover.study.fitness import impossible
from firstmover.study.rows import Rows, joined

_SECONDS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400}
#: No measurement is as large, and its square would overflow a fit.
_HUGE = 1e100
#: So many decisions, and a quarter of all, do not go unanswered by lateness alone.
_MANY = 50


def answer_of(spec: Spec, response: Any, flag: str = "response") -> Answer:
    """Check an option's name, `{"choice": name}`, a count of 1, or a number for each response."""
    if isinstance(response, list | tuple) and len(response) == 1:
        (response,) = response
    if isinstance(response, str) and spec.options:
        response = {"choice": response}
    names = spec.responses.names
    example = f"choice={spec.options[0]}" if spec.options else ",".join(f"{x}=1" for x in names[:4])
    wrong = LogError(f"{flag}: a decision takes one visitor's answer, such as {example}.")
    if not isinstance(response, Mapping):
        raise wrong
    if spec.options and list(response) == ["choice"] and isinstance(response["choice"], str | int):
        return (("choice", _option(spec, response["choice"], flag)),)
    if "choice" in response and "choice" not in (*names, *spec.options):
        raise wrong
    numbers = {
        name: finite_number(Typed(x) if isinstance(x, str) else x, flag, name)
        for name, x in spread(spec.responses, response, flag).items()
    }
    if spec.options:
        chosen = [(_option(spec, name, flag), count) for name, count in numbers.items()]
        if [count for _, count in chosen if count] != [1]:
            raise wrong
        return (("choice", next(option for option, count in chosen if count)),)
    if numbers.keys() != set(names) or max(map(abs, numbers.values())) > _HUGE:
        raise wrong
    return tuple((name, numbers[name]) for name in names)


@lru_cache(maxsize=4096)
def fault(spec: Spec, setting: tuple[tuple[str, Any], ...], answer: Answer) -> str | None:
    """Say why the game rules this answer out, if it does. It would stop every later fit."""
    named = {"settings": setting, "responses": answer}
    stored = {key: {name: [x] for name, x in pairs} for key, pairs in named.items()}
    rows = Rows(stored | {"count": [1], "round": [0]})
    return next((reason for _, reason in impossible(spec, joined(spec, [rows]))), None)


def expiry(spec: Spec, expire: Any, unanswered: Any) -> dict[str, Any] | None:
    """Return both flags as a study stores them. The time "none" switches expiry off."""
    if isinstance(expire, str) and expire.strip().lower() == "none" and unanswered is None:
        return None
    if expire is None or unanswered is None:
        example = spec.options[-1] if spec.options else f"{spec.responses.names[0]}=0"
        raise ArgumentError(
            f"--expire and --unanswered go together, as in --expire 24h --unanswered {example}."
        )
    seconds = float(expire) if isinstance(expire, Real) else math.nan
    if match := re.fullmatch(r"\s*(\d*\.?\d+)\s*(s|min|m|h|d)\s*", str(expire).lower()):
        seconds = float(match[1]) * _SECONDS[match[2]]
    if not 0 < seconds < 1e10:
        raise ArgumentError(f"--expire takes a time such as 30m, 24h or 7d, not {expire!r:.60}.")
    return {"seconds": seconds, "response": dict(answer_of(spec, unanswered, "--unanswered"))}


def unanswered_notice(waiting: int, made: int, expires: bool) -> tuple[Notice, ...]:
    if expires or waiting < max(_MANY, made / 4):
        return ()
    message = (
        f"{waiting:,} of {counted(made, 'decision')} have no answer, and the fit leaves them out. "
        "If only purchases are told, it overstates demand: serve the study with --expire and "
        "--unanswered."
    )
    return (Notice("unanswered_decisions", message),)


def _option(spec: Spec, name: Any, flag: str) -> str:
    if name in spec.options:
        return str(name)
    alike = [option for option in spec.options if label_key(option) == label_key(name)]
    if len(alike) != 1:
        hint = suggestion(str(name)[:80], spec.options)
        raise LogError(f"{flag}: '{name!s:.60}' is not an option of the game. {hint}")
    return alike[0]
