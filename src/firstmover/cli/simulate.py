"""The commands that play the repeated game on simulated followers."""

from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from firstmover.cli import options
from firstmover.cli.options import load_game, numbers, reads_log
from firstmover.cli.output import progress_bar, show

if TYPE_CHECKING:
    from firstmover.logs import Reading

_TRUTH = "The truth (give one)"


def _flag(name: str, metavar: str, help: str, panel: str | None = None) -> Any:
    return Option(name, metavar=metavar, help=help, rich_help_panel=panel)


@reads_log
def simulate(
    game: options.GameFile,
    *,
    policy: Annotated[
        list[str], _flag("--policy", "P", f"{options.POLICIES}. Repeat it to compare policies.")
    ],
    rounds: Annotated[int, _flag("--rounds", "T", "Rounds in each path.")],
    paths: Annotated[int, _flag("--paths", "N", "How many times to play the whole game.")],
    theta: Annotated[
        list[str] | None, _flag("--theta", options.VALUES, "The same on every path.", _TRUTH)
    ] = None,
    thetas: Annotated[
        str | None,
        _flag("--thetas", "FILE", "A CSV of parameters: by path, by round, or both.", _TRUTH),
    ] = None,
    after: Annotated[
        str | None,
        _flag("--after", "LOG", "Play on from a log, with truths drawn from its fit.", _TRUTH),
    ] = None,
    truth: Annotated[
        str | None,
        _flag("--truth", "GAME", "Let followers answer by another game, which --theta then sets."),
    ] = None,
    followers: Annotated[int, options.FOLLOWERS] = 1,
    context: options.Context = None,
    contexts: Annotated[
        str | None, _flag("--contexts", "FILE", "A CSV of the rounds' contexts, used in a cycle.")
    ] = None,
    each: Annotated[
        list[str] | None,
        _flag("--each", "CATEGORY", "Play every level of a category in every round."),
    ] = None,
    last: Annotated[
        list[str] | None, _flag("--last", options.VALUES, "What last(...) is in the first round.")
    ] = None,
    seed: options.Seed = 0,
    experiment_cap: options.ExperimentCap = None,
    trace: Annotated[
        str | None, _flag("--trace", "FILE", "Write a CSV with a row per policy, path and round.")
    ] = None,
    report: Annotated[
        str | None, _flag("--report", "FILE", "Write an HTML page of regret and error by policy.")
    ] = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    robust: options.Robust = False,
    cluster: options.Cluster = None,
    trust_model: options.TrustModel = False,
    as_json: options.Json = False,
    reading: "Reading",
) -> None:
    """Find what policies would cost, before playing them for real."""
    loaded, true_game = load_game(game), None if truth is None else load_game(truth)
    if report is not None:
        from firstmover.report.destination import destination
        from firstmover.simulation.trace import check_apart

        # A mistake in this path must not wait for the end of a long run.
        destination(report)
        check_apart(trace, [report])
    from firstmover import simulation

    with progress_bar("Simulating") as progress:
        result = simulation.simulate(
            loaded,
            policy=policy,
            rounds=rounds,
            paths=paths,
            theta=numbers("--theta", theta),
            thetas=thetas,
            after=after,
            truth=true_game,
            followers=followers,
            each=each,
            last=options.settings("--last", last),
            trust_model=trust_model,
            experiment_cap=experiment_cap,
            context=options.settings("--context", context),
            contexts=contexts,
            seed=seed,
            trace=trace,
            workers=workers,
            scheduler=scheduler,
            robust=robust,
            cluster=cluster,
            progress=progress,
            **reading,
        )
    if report is not None:
        from firstmover.report import write_report

        write_report(result, out=report)
    show(result, as_json)


def paper(
    out: Annotated[str, _flag("--out", "FOLDER", "Where to write the figures.")] = "paper",
    as_json: options.Json = False,
) -> None:
    """Repeat the experiments of Chen et al., and check each of their claims."""
    from firstmover.report.paper import reproduce

    with progress_bar("Running the experiments") as progress:
        result = reproduce(out, progress=progress)
    show(result, as_json)
