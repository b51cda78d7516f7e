"""The commands that take a game and a log, and print one result."""

from typing import TYPE_CHECKING, Annotated

import typer

from firstmover.cli import options
from firstmover.cli.options import load_game, numbers, reads_log
from firstmover.cli.output import show

if TYPE_CHECKING:
    from firstmover.logs import Reading

NO_ESTIMATE = 3


@reads_log
def fit(
    game: options.GameFile,
    log: options.LogFile,
    *,
    robust: options.Robust = False,
    cluster: options.Cluster = None,
    trust_model: options.TrustModel = False,
    as_json: options.Json = False,
    reading: "Reading",
) -> None:
    """Estimate the parameters from a log, and say how far to trust them."""
    loaded = load_game(game)
    from firstmover import advice

    result = advice.fit(
        loaded, log, robust=robust, cluster=cluster, trust_model=trust_model, **reading
    )
    show(result, as_json)
    if result.status != "ok":
        raise typer.Exit(NO_ESTIMATE)


@reads_log
def advise(
    game: options.GameFile,
    log: options.OptionalLogFile = None,
    *,
    policy: Annotated[str, options.POLICY] = "lookahead",
    horizon: Annotated[int, options.HORIZON] = 100,
    followers: Annotated[int, options.FOLLOWERS] = 1,
    batch: options.Batch = 1,
    context: options.Context = None,
    each: options.Each = None,
    contexts: options.Contexts = None,
    out: options.Out = None,
    last: options.Last = None,
    seed: options.Seed = 0,
    baseline: options.Baseline = None,
    experiment_cap: options.ExperimentCap = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    robust: options.Robust = False,
    cluster: options.Cluster = None,
    trust_model: options.TrustModel = False,
    as_json: options.Json = False,
    reading: "Reading",
) -> None:
    """Choose the action to play next, and say why."""
    loaded, values = load_game(game), options.settings("--context", context)
    from firstmover import advice

    result = advice.advise(
        loaded,
        log,
        policy=policy,
        horizon=horizon,
        followers=followers,
        batch=batch,
        context=values,
        each=each,
        contexts=contexts,
        out=out,
        last=options.settings("--last", last),
        seed=seed,
        baseline=options.settings("--baseline", baseline),
        experiment_cap=experiment_cap,
        workers=workers,
        scheduler=scheduler,
        robust=robust,
        cluster=cluster,
        trust_model=trust_model,
        **reading,
    )
    show(result, as_json)


@reads_log
def solve(
    game: options.GameFile,
    log: options.OptionalLogFile = None,
    *,
    theta: options.Theta = None,
    baseline: options.Baseline = None,
    horizon: Annotated[int, options.HORIZON] = 100,
    context: options.Context = None,
    last: options.Last = None,
    robust: options.Robust = False,
    cluster: options.Cluster = None,
    trust_model: options.TrustModel = False,
    as_json: options.Json = False,
    reading: "Reading",
) -> None:
    """Find the action that looks best now, with no thought of learning."""
    loaded = load_game(game)
    from firstmover import advice

    result = advice.solve(
        loaded,
        log,
        theta=numbers("--theta", theta),
        baseline=options.settings("--baseline", baseline),
        horizon=horizon,
        context=options.settings("--context", context),
        last=options.settings("--last", last),
        robust=robust,
        cluster=cluster,
        trust_model=trust_model,
        **reading,
    )
    show(result, as_json)


@reads_log
def inspect(
    game: options.GameFile,
    log: options.OptionalLogFile = None,
    *,
    action: Annotated[
        list[str], typer.Option("--action", metavar=options.VALUES, help="The action to look at.")
    ],
    followers: Annotated[int, options.FOLLOWERS] = 1,
    theta: options.Theta = None,
    context: options.Context = None,
    last: options.Last = None,
    robust: options.Robust = False,
    cluster: options.Cluster = None,
    trust_model: options.TrustModel = False,
    as_json: options.Json = False,
    reading: "Reading",
) -> None:
    """Show what one action would cost, draw in answer, and teach."""
    loaded = load_game(game)
    from firstmover import advice

    result = advice.inspect(
        loaded,
        log,
        action=options.settings("--action", action) or {},
        followers=followers,
        theta=numbers("--theta", theta),
        context=options.settings("--context", context),
        last=options.settings("--last", last),
        robust=robust,
        cluster=cluster,
        trust_model=trust_model,
        **reading,
    )
    show(result, as_json)


@reads_log
def predict(
    game: options.GameFile,
    log: options.LogFile,
    *,
    rows: Annotated[
        str, typer.Option("--rows", metavar="FILE", help="A table of actions and their context.")
    ],
    followers: Annotated[int, options.FOLLOWERS] = 1,
    context: options.Context = None,
    last: options.Last = None,
    out: Annotated[
        str | None,
        typer.Option("--out", metavar="FILE", help="Write them to a .csv or .xlsx file."),
    ] = None,
    robust: options.Robust = False,
    cluster: options.Cluster = None,
    trust_model: options.TrustModel = False,
    as_json: options.Json = False,
    reading: "Reading",
) -> None:
    """Forecast the coming round at actions of your own."""
    loaded = load_game(game)
    from firstmover import advice

    result = advice.predict(
        loaded,
        log,
        rows=rows,
        followers=followers,
        context=options.settings("--context", context),
        last=options.settings("--last", last),
        out=out,
        robust=robust,
        cluster=cluster,
        trust_model=trust_model,
        **reading,
    )
    show(result, as_json)


@reads_log
def backtest(
    game: options.GameFile,
    log: options.LogFile,
    *,
    rounds: Annotated[
        int, typer.Option("--rounds", metavar="N", help="How many of the last rounds to forecast.")
    ],
    against: Annotated[
        list[str] | None,
        typer.Option("--against", metavar="GAME", help="Another game to score. Repeatable."),
    ] = None,
    report: Annotated[
        str | None,
        typer.Option("--report", metavar="FILE", help="Write an HTML page of the scores."),
    ] = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    robust: options.Robust = False,
    cluster: options.Cluster = None,
    trust_model: options.TrustModel = False,
    as_json: options.Json = False,
    reading: "Reading",
) -> None:
    """See how well a game would have forecast the log's own last rounds."""
    loaded, others = load_game(game), [load_game(path) for path in against or ()]
    from firstmover import evaluation

    result = evaluation.backtest(
        loaded,
        log,
        rounds=rounds,
        against=others,
        report=report,
        workers=workers,
        scheduler=scheduler,
        robust=robust,
        cluster=cluster,
        trust_model=trust_model,
        **reading,
    )
    show(result, as_json)
