"""The commands of a live study."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option, Typer

from firstmover.cli import options
from firstmover.cli.options import pairs, reads_log
from firstmover.cli.output import show
from firstmover.cli.serve import Expire, StudyFile, Unanswered, silence
from firstmover.errors import ArgumentError

if TYPE_CHECKING:
    from firstmover.logs import Reading
    from firstmover.study import Study

app = Typer(help="Play for real, round by round, with the whole history in one file.")


@app.command()
@reads_log
def init(
    study: StudyFile,
    game: options.GameFile,
    log: options.OptionalLogFile = None,
    *,
    policy: Annotated[str, options.POLICY] = "lookahead",
    horizon: Annotated[int, options.HORIZON] = 100,
    followers: Annotated[int, options.FOLLOWERS] = 1,
    seed: options.Seed = 0,
    robust: options.Robust = False,
    cluster: options.Cluster = None,
    trust_model: options.TrustModel = False,
    experiment_cap: options.ExperimentCap = None,
    holdout: Annotated[
        str | None,
        Option("--holdout", metavar="SHARE", help="Keep this share as controls, such as 25%."),
    ] = None,
    holdout_by: Annotated[
        str | None,
        Option("--holdout-by", metavar="CATEGORY", help="Hold out whole stores, and not trials."),
    ] = None,
    baseline: Annotated[
        list[str] | None,
        Option("--baseline", metavar=options.VALUES, help="What controls play, if not as logged."),
    ] = None,
    as_json: options.Json = False,
    reading: "Reading",
) -> None:
    """Start a study in a new file, from a log of earlier rounds if you have one."""
    from firstmover.study.study import Study, opening

    created = Study.create(
        study,
        game,
        log,
        policy=policy,
        horizon=horizon,
        followers=followers,
        seed=seed,
        robust=robust,
        cluster=cluster,
        trust_model=trust_model,
        experiment_cap=experiment_cap,
        holdout=holdout,
        holdout_by=holdout_by,
        baseline=options.settings("--baseline", baseline),
        **reading,
    )
    show(opening(created), as_json)


@app.command()
@reads_log
def ask(
    study: StudyFile,
    *,
    batch: options.Batch = 1,
    context: options.Context = None,
    each: options.Each = None,
    contexts: options.Contexts = None,
    out: options.Out = None,
    last: options.Last = None,
    baseline: options.Baseline = None,
    as_json: options.Json = False,
    reading: "Reading",
) -> None:
    """Choose the action to play next, or a whole plan, and open a trial for each."""
    trials = _open(study).ask(
        batch,
        context=options.settings("--context", context),
        each=each or None,
        contexts=contexts,
        out=out,
        last=options.settings("--last", last),
        baseline=options.settings("--baseline", baseline),
        **reading,
    )
    show(trials, as_json)


@app.command()
@reads_log
def tell(
    study: StudyFile,
    id: Annotated[
        str | None,
        Argument(metavar="ID", help="The trial, as ask numbered it. A filled-in plan needs none."),
    ] = None,
    *,
    response: Annotated[
        list[str] | None,
        Option(
            "--response",
            metavar=options.VALUES,
            help="choice=buy, or buy=3,leave=17, or v_1=0.5,v_2=2. Repeat it for more followers.",
        ),
    ] = None,
    responses: Annotated[
        str | None,
        Option("--responses", metavar="FILE", help="A table of answers, or - for standard input."),
    ] = None,
    append: Annotated[
        bool, Option("--append", metavar="", help="Add to a trial that is already answered.")
    ] = False,
    action: Annotated[
        list[str] | None,
        Option("--action", metavar=options.VALUES, help="What was played, if not as advised."),
    ] = None,
    context: Annotated[
        list[str] | None,
        Option("--context", metavar=options.VALUES, help="The context, if not as asked."),
    ] = None,
    as_json: options.Json = False,
    reading: "Reading",
) -> None:
    """Record the answers to a trial, or to all the trials of a plan."""
    answers: Any = [pairs("--response", text) for text in response or ()]
    if bool(answers) == (responses is not None):
        raise ArgumentError("Give the answers with either --response or --responses FILE.")
    if answers and id is None:
        raise ArgumentError("Say which trial this answers, as in: study tell STUDY 1 --response …")
    if responses is not None:
        answers = responses if responses == "-" else Path(responses)
    receipt = _open(study).tell(
        id,
        answers,
        append=append,
        action=options.settings("--action", action),
        context=options.settings("--context", context),
        **reading,
    )
    show(receipt, as_json)


@app.command()
@reads_log
def add(
    study: StudyFile,
    log: options.LogFile,
    *,
    again: Annotated[
        bool, Option("--again", metavar="", help="Add it even if the study has the same answers.")
    ] = False,
    as_json: options.Json = False,
    reading: "Reading",
) -> None:
    """Add a log of rounds that were played outside the study: all of it, or none."""
    show(_open(study).add(log, again=again, **reading), as_json)


@app.command()
def override(
    study: StudyFile,
    id: Annotated[str, Argument(metavar="ID", help="A pending trial.")],
    action: Annotated[
        list[str], Option("--action", metavar=options.VALUES, help="What to play instead.")
    ],
    dry_run: Annotated[
        bool, Option("--dry-run", metavar="", help="Only show what it should cost.")
    ] = False,
    as_json: options.Json = False,
) -> None:
    """Play another action than the advice, and see its cost and the rules that it breaks."""
    chosen = options.settings("--action", action) or {}
    show(_open(study).override(id, chosen, dry_run=dry_run), as_json)


@app.command()
def decide(
    study: StudyFile,
    context: options.Context = None,
    key: Annotated[str | None, Option("--key", metavar="TEXT", help="The visitor's id.")] = None,
    as_json: options.Json = False,
) -> None:
    """Choose one visitor's action. 'firstmover serve' does that in a millisecond."""
    show(_open(study).decide(context=options.settings("--context", context), key=key), as_json)


@app.command()
def void(
    study: StudyFile,
    id: Annotated[
        str, Argument(metavar="ID", help="A trial, a span such as 1-83, or a log: log-1.")
    ],
    why: Annotated[str, Option("--why", metavar="TEXT", help="The reason, for the record.")],
    reopen: Annotated[
        bool, Option("--reopen", metavar="", help="Make the trials pending again.")
    ] = False,
    as_json: options.Json = False,
) -> None:
    """Withdraw a pending trial, a trial's answers or an added log."""
    show(_open(study).void(id, why, reopen=reopen), as_json)


@app.command()
def update(
    study: StudyFile,
    game: Annotated[str | None, Argument(metavar="GAME", help="The changed game file.")] = None,
    policy: options.Policy = None,
    horizon: options.Horizon = None,
    followers: options.Followers = None,
    trust_model: Annotated[
        bool | None,
        Option("--trust-model/--no-trust-model", metavar="", help="Switch doubt off, or on again."),
    ] = None,
    experiment_cap: Annotated[
        str | None,
        Option("--experiment-cap", metavar="AMOUNT", help="As in 50 or 2%; none removes the cap."),
    ] = None,
    expire: Expire = None,
    unanswered: Unanswered = None,
    as_json: options.Json = False,
) -> None:
    """Change the game or the settings, and keep the history."""
    receipt = _open(study).update(
        game,
        policy=policy,
        horizon=horizon,
        followers=followers,
        trust_model=trust_model,
        experiment_cap=experiment_cap,
        expire=expire,
        unanswered=silence(unanswered),
    )
    show(receipt, as_json)


@app.command()
def status(
    study: StudyFile, context: options.Context = None, as_json: options.Json = False
) -> None:
    """Show what is known, what looks best, and which trials are pending."""
    show(_open(study).status(context=options.settings("--context", context)), as_json)


@app.command()
def impact(study: StudyFile, as_json: options.Json = False) -> None:
    """Show what the advice has earned, from realised profit against the holdout."""
    show(_open(study).impact(), as_json)


@app.command()
def history(study: StudyFile, as_json: options.Json = False) -> None:
    """List every ask, answer, void and change."""
    show(_open(study).history(), as_json)


@app.command()
def export(study: StudyFile, as_json: options.Json = False) -> None:
    """Print the answers that stand, as a CSV log."""
    rows = _open(study).export()
    if as_json:
        show(rows, as_json)
    else:
        # A log is UTF-8 whatever the console's code page, or names would not read back.
        sys.stdout.buffer.write(str(rows).encode(errors="replace"))
        sys.stdout.buffer.flush()


def _open(path: str) -> "Study":
    from firstmover.study import Study

    return Study.open(path)
