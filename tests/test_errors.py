import pickle
import re

import pytest
import typer.main

import firstmover as fm
from firstmover.cli.app import build
from firstmover.errors import LogError, command_line, for_caller
from firstmover.results import Notice


@pytest.mark.parametrize(
    ("written", "read"),
    [
        ("Leave them out with --skip-incomplete.", "Leave them out with skip_incomplete=True."),
        ("Name it with --column price=HEADER. Or", "Name it with columns={'price': 'HEADER'}. Or"),
        ("Use --column count='Head count'.", "Use columns={'count': 'Head count'}."),
        ("Give --context a=…,b=1.5.", "Give context={'a': …, 'b': 1.5}."),
        ("--horizon must be a whole number.", "`horizon` must be a whole number."),
        ("Give --context or --contexts, not both.", "Give `context` or `contexts`, not both."),
        ("Say --decimal . or --decimal ,", "Say decimal='.' or decimal=','"),
        ("Say --date-order dmy or --date-order mdy.", "Say date_order='dmy' or date_order='mdy'."),
        ("Use --per day or --zeros fill in it.", "Use per='day' or zeros='fill' in it."),
        ("Read it with --weights wt.", "Read it with weights='wt'."),
        ("Use --paths 12. Or --each instead.", "Use paths=12. Or `each` instead."),
        ("--policy design:x=1: no such setting", "policy='design:x=1': no such setting"),
        ("--contexts: no. Leave the flag out.", "`contexts`: no. Leave the keyword out."),
        ("Say so with 'study update --horizon N'.", "Say so with Study.update(horizon=N)."),
        ("a--out.csv: not '--seed', nor 1 --x", "a--out.csv: not '--seed', nor 1 --x"),
    ],
)
def test_python_reads_keywords_and_the_command_line_flags(written, read):
    error = pickle.loads(pickle.dumps(LogError(written)))
    assert str(error) == Notice("code", written).message == read
    with command_line():
        assert str(error) == Notice("code", written).message == written


def test_every_flag_has_its_keyword():
    def flags(command):
        yield from (flag for option in command.params for flag in option.opts)
        for inner in getattr(command, "commands", {}).values():
            yield from flags(inner)

    found = set(flags(typer.main.get_command(build("")))) - {"--json", "--version"}
    assert len(found) > 30
    assert [flag for flag in found if re.match("--", for_caller(f"{flag} is wrong"))] == []


@pytest.mark.parametrize(
    ("message", "parts"),
    [
        ("", (None, "", None)),
        ("Name a policy.", (None, "Name a policy.", None)),
        ("a.csv: it is empty. Check it. Or not.", ("a.csv", "it is empty.", "Check it. Or not.")),
        ("My sales.csv, line 3: too long.", ("My sales.csv, line 3", "too long.", None)),
        (r"C:\a.study: locked. Wait.", (r"C:\a.study", "locked.", "Wait.")),
        ("log: 'St. Ives' isn't known. Add it.", ("log", "'St. Ives' isn't known.", "Add it.")),
        ("Cannot write to a.csv: full.", (None, "Cannot write to a.csv: full.", None)),
        ("Give it, as in: a=1.", (None, "Give it, as in: a=1.", None)),
        ("--each: no level. Use --contexts a.csv.", ("each", "no level.", "Use contexts='a.csv'.")),
        ("--trust-model is wrong.", ("trust_model", "trust_model=True is wrong.", None)),
    ],
)
def test_a_message_has_its_parts(message, parts):
    error = fm.FirstmoverError(message)
    assert (error.place, error.problem, error.remedy) == parts


def test_games_cells_and_flags_give_their_place(games, tmp_path):
    def raised(call, *arguments, **keywords):
        with pytest.raises(fm.FirstmoverError) as caught:
            call(*arguments, **keywords)
        copy = pickle.loads(pickle.dumps(caught.value))
        assert (type(copy), str(copy)) == (caught.type, str(caught.value))
        return copy

    offer, log = games("offer"), tmp_path / "week 1, north.csv"
    error = raised(fm.Game.parse, offer.spec.text.replace("sd = 0.1", "sdd = 0.1"))
    assert error.place.endswith(", parameters.slope")
    assert (error.problem, error.remedy) == ("unknown key 'sdd'.", "Did you mean 'sd'?")

    log.write_text("price,buy,leave\n30,5,5\nabc,4,6\n")
    error = raised(fm.fit, offer, log)
    assert error.place == f"{log}, line 3 (data row 2), column 'price'"
    assert str(error) == f"{error.place}: {error.problem} {error.remedy}"

    error = raised(fm.advise, offer, horizon=0)
    assert error.place == "horizon"
    with command_line():
        assert error.place == "--horizon"
