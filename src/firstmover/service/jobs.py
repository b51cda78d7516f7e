"""What the routes ask of a worker. Each takes the study, and returns what the route replies."""

from typing import Any

from firstmover.game.values import Typed
from firstmover.logs import Reading
from firstmover.study import Study, snapshot, week
from firstmover.study.changes import Changes
from firstmover.study.file import Conflict
from firstmover.study.study import freeze as freeze


def ask(study: Study, **asked: Any) -> dict[str, Any]:
    return study.ask(**asked).to_dict()


def tell(study: Study, id: int, response: Any) -> bool:
    """Record a trial's answer, and say whether it was new."""
    # Text is an option's name here, and never the path of a file.
    response = [response] if isinstance(response, str) else response
    try:
        study.tell(id, response)
    except Conflict:
        if Changes(study.game.spec, study._ledger, study._file).has_answer(id, response):
            return False
        raise
    return True


def predict(study: Study, rows: list[Any], followers: int | None, **asked: Any) -> dict[str, Any]:
    analysis = study._analysis(now := snapshot(study))
    return analysis.predict(rows, followers=followers or now.followers, **asked).to_dict()


def status(study: Study, context: dict[str, str] | None) -> dict[str, Any]:
    typed = context and {name: Typed(value) for name, value in context.items()}
    return study.status(context=typed).to_dict()


def impact(study: Study) -> dict[str, Any]:
    return study.impact().to_dict()


def update(study: Study, **settings: Any) -> None:
    study.update(**settings)


def overview(study: Study) -> dict[str, Any]:
    return week.overview(study)


def make_list(study: Study, context: dict[str, str], content: bytes, name: str) -> dict[str, Any]:
    typed = {name: Typed(value) for name, value in context.items()}
    week.make_list(study, typed, week.named_table(content, name) if content else None)
    return week.overview(study)


def override(study: Study, id: int, action: dict[str, Any], dry_run: bool) -> dict[str, Any]:
    typed = {name: Typed(x) if isinstance(x, str) else x for name, x in action.items()}
    found = study.override(id, typed, dry_run=dry_run)
    return found.to_dict() | {"effect": found._effect}


def download(study: Study, suffix: str) -> bytes:
    from firstmover.advice.plan_files import plan_bytes

    return plan_bytes(week.open_columns(study), suffix)


def sales(
    study: Study, content: bytes, name: str, skip_incomplete: bool, digest: str | None
) -> dict[str, Any]:
    table, reading = (
        week.named_table(content, name),
        Reading(skip_incomplete=skip_incomplete or None),
    )
    if digest is None:
        return week.preview(study, table, reading)
    return {"message": week.record(study, table, reading, digest).message}


def earned(study: Study) -> dict[str, Any]:
    from firstmover.report import earned, html, style

    if snapshot(study).holdout is None:
        return {"html": None}
    with style.styled():
        return {"html": html.fragment(earned.opening(study.impact()))}


def changes(study: Study) -> dict[str, Any]:
    return {"events": week.recent(study)}


def findings(study: Study) -> dict[str, Any]:
    found = study.status()
    own = [x for x in found.warnings if x.code == "unanswered_decisions"]
    return {"warnings": [[x.code, x.message] for x in (*found.fit.warnings, *own)]}


def void(study: Study, event: int | None, why: str) -> dict[str, Any]:
    return {"message": week.undo(study, event, why).message}
