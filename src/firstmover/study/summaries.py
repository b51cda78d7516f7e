"""Each event in a sentence, for receipts and for the history."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from itertools import groupby
from typing import Any

from firstmover.game.place import excerpt
from firstmover.results import assignments, counted, exactly
from firstmover.study.file import Event
from firstmover.study.results import entry_name


def summary(kind: str, body: dict[str, Any]) -> str:
    match kind:
        case "init":
            return f"Started with {_settings(body)}."
        case "update":
            changes = filter(None, ["the game" * ("game" in body), _settings(body)])
            return f"Changed {' and '.join(changes)}."
        case "ask" if "plan" in body:
            return f"Asked plan {body['plan']}: {_trials(body['trials'])}."
        case "tell" if "several" in body:
            answers = sum(sum(told["rows"]["count"]) for told in body["several"])
            return f"Recorded {counted(answers, 'answer')} for {_trials(body['several'])}."
        case "void" if "several" in body:
            return f"Voided {_trials(body['several'])}: {body['why'].rstrip('.')}."
        case "ask":
            asked = (f"trial {t['id']} at {assignments(t['action'])}" for t in body["trials"])
            return f"Asked {'; '.join(asked)}."
        case "tell":
            played = excerpt(assignments(body["played"]), 200)
            return f"Recorded {_answers(body['rows'])} for trial {body['id']}, at {played}."
        case "override":
            return f"Overrode trial {body['id']} with {assignments(body['action'])}."
        case "visits":
            return _visits({key: len(parts) for key, parts in body.items()})
        case "add":
            answers = counted(sum(body["rows"]["count"]), "answer")
            return f"Added {answers} from {body['source']}, as {body['id']}."
    return f"Voided {entry_name(body['id'])}: {body['why'].rstrip('.')}."


def described(events: Iterable[Event]) -> Iterator[dict[str, Any]]:
    """Describe each event, but a run of decisions and their answers as one."""
    for is_visit, run in groupby(events, lambda event: event.kind == "visits"):
        counts: Counter[str] = Counter()
        for event in run:
            if is_visit:
                counts.update({key: len(parts) for key, parts in event.body.items()})
                continue
            text, id = summary(event.kind, event.body), event.body.get("id")
            yield {"time": event.time, "kind": event.kind, "id": id, "summary": text}
        if is_visit:
            yield {"time": event.time, "kind": "visits", "id": None, "summary": _visits(counts)}


def _visits(counts: Mapping[str, int]) -> str:
    kinds = ("decided", "made", "decision"), ("told", "recorded", "answer")
    parts = [f"{verb} {counted(counts[key], noun)}" for key, verb, noun in kinds if key in counts]
    parts += [f"let {counted(counts['expired'], 'decision')} expire"] if "expired" in counts else []
    return f"{', '.join(parts).capitalize()}."


def _trials(parts: list[dict[str, Any]]) -> str:
    ids = sorted((part["id"] for part in parts), key=lambda id: (isinstance(id, str), id))
    if len(ids) == 1:
        return entry_name(ids[0])
    if isinstance(ids[-1], int) and ids[-1] - ids[0] == len(ids) - 1:
        return f"trials {ids[0]} to {ids[-1]}"
    return f"{counted(len(ids), 'trial')} ({excerpt(', '.join(map(str, ids)))})"


def _settings(body: dict[str, Any]) -> str:
    keys: tuple[str, ...] = (
        "policy",
        "horizon",
        "followers",
        "seed",
        "cluster",
        "panel",
        "weights",
        "total",
    )
    keys += ("per", "revenue", "zeros", "returns", "partial_round", "past")
    named = [f"{key}={body[key]}" for key in keys if body.get(key) is not None]
    if instruments := body.get("instruments"):
        named.append(f"instruments={','.join(instruments)}")
    if "experiment_cap" in body:
        cap = body["experiment_cap"]
        named.append(f"experiment_cap={'none' if cap is None else exactly(cap)}")
    if holdout := body.get("holdout"):
        named.append(f"holdout={holdout['share'] * 100:g}%")
        named += [f"holdout_by={holdout['by']}"] * bool(holdout["by"])
    if expire := body.get("expire"):
        named += [f"expire={expire['seconds']:g}s", f"unanswered {assignments(expire['response'])}"]
    elif "expire" in body:
        named.append("expire=none")
    if "trust_model" in body:
        named.append(f"trust_model={str(body['trust_model']).lower()}")
    return ", ".join(named + ["robust errors"] * bool(body.get("robust")))


def _answers(rows: dict[str, Any]) -> str:
    responses, counts = rows["responses"], rows["count"]
    if "choice" in responses:
        tally: Counter[str] = Counter()
        for option, count in zip(responses["choice"], counts, strict=True):
            tally[option] += count
        return excerpt(assignments(tally), 200)
    if counts == [1]:
        return excerpt(assignments({name: line[0] for name, line in responses.items()}), 200)
    return counted(sum(counts), "answer")
