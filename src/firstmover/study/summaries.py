"""Each event in a sentence, for receipts and for the history."""

from collections import Counter
from typing import Any

from firstmover.game.place import excerpt
from firstmover.results import assignments, counted
from firstmover.study.results import entry_name


def summary(kind: str, body: dict[str, Any]) -> str:
    match kind:
        case "init":
            return f"Started with {_settings(body)}."
        case "update":
            changes = filter(None, ["the game" * ("game" in body), _settings(body)])
            return f"Changed {' and '.join(changes)}."
        case "ask":
            asked = (f"trial {t['id']} at {assignments(t['action'])}" for t in body["trials"])
            return f"Asked {'; '.join(asked)}."
        case "tell":
            played = excerpt(assignments(body["played"]), 200)
            return f"Recorded {_answers(body['rows'])} for trial {body['id']}, at {played}."
        case "add":
            answers = counted(sum(body["rows"]["count"]), "answer")
            return f"Added {answers} from {body['source']}, as {body['id']}."
    return f"Voided {entry_name(body['id'])}: {body['why'].rstrip('.')}."


def _settings(body: dict[str, Any]) -> str:
    keys = ("policy", "horizon", "followers", "seed", "cluster")
    named = [f"{key}={body[key]}" for key in keys if body.get(key) is not None]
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
