"""The command that writes a report."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from firstmover.cli import options
from firstmover.cli.options import load_game, reads_log
from firstmover.cli.output import show
from firstmover.errors import ArgumentError

if TYPE_CHECKING:
    from firstmover.logs import Reading
    from firstmover.study import Study


@reads_log
def report(
    subject: Annotated[
        str, Argument(metavar="GAME|STUDY", help="A game file, with its log after it; or a study.")
    ],
    log: options.OptionalLogFile = None,
    *,
    out: Annotated[str, Option("--out", metavar="FILE", help="The HTML file to write.")],
    context: options.Context = None,
    each: options.Each = None,
    contexts: options.Contexts = None,
    last: options.Last = None,
    baseline: options.Baseline = None,
    policy: options.Policy = None,
    horizon: options.Horizon = None,
    followers: options.Followers = None,
    seed: Annotated[int | None, options.SEED] = None,
    experiment_cap: options.ExperimentCap = None,
    trust_model: options.TrustModel = False,
    robust: options.Robust = False,
    cluster: options.Cluster = None,
    as_json: options.Json = False,
    reading: "Reading",
) -> None:
    """Write the decision, or a price list, and its evidence as one HTML page."""
    opened = _open_study(subject) if log is None else load_game(subject)
    from firstmover.report import write_report

    result = write_report(
        opened,
        log,
        out=out,
        context=options.settings("--context", context),
        each=each or None,
        contexts=contexts,
        last=options.settings("--last", last),
        baseline=options.settings("--baseline", baseline),
        experiment_cap=experiment_cap,
        trust_model=trust_model,
        policy=policy,
        horizon=horizon,
        followers=followers,
        seed=seed,
        robust=robust,
        cluster=cluster,
        **reading,
    )
    show(result, as_json)


def _open_study(path: str) -> "Study":
    if Path(path).suffix.lower() == ".toml":
        raise ArgumentError(
            f"A report on a game needs a log: firstmover report {path} LOG --out FILE."
        )
    from firstmover.study import Study

    return Study.open(path)
