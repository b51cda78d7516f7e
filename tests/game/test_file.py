import math
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from firstmover.errors import GameError
from firstmover.game import Game

GAMES = Path(__file__).parents[1] / "games"
OFFER = (GAMES / "offer.toml").read_text()
PAPER = (GAMES / "paper.toml").read_text()
PRICE = "price = { min = 10, max = 100, step = 0.5 }"
WORTH = "worth = { start = 2, sd = 4 }"
OPTIONS = 'options = ["buy", "leave"]'


def changed(text, old, new):
    assert old in text
    return Game.parse(text.replace(old, new), "shop.toml")


def continuous(cost, response="{}", follower=""):
    return Game.parse(f"""
        parameters.a = {{ start = 1 }}
        leader = {{ cost = "0", actions.x = {{ min = 1, max = 2 }} }}
        [follower]
        cost = "{cost}"
        responses.v = {response}
        {follower}
    """).spec


@pytest.mark.parametrize(
    ("name", "actions", "parameters", "options", "responses", "gaussian"),
    [
        ("offer", 1, 2, 2, 0, False),
        ("yogurt", 2, 5, 4, 0, False),
        ("guards", 4, 3, 4, 0, False),
        ("exxon_valdez", 1, 2, 2, 0, False),
        ("paper", 2, 3, 0, 2, True),
        ("tuna", 3, 13, 0, 3, True),
        ("k401k", 1, 3, 0, 1, False),
    ],
)
def test_sample_game(name, actions, parameters, options, responses, gaussian):
    spec = Game.load(GAMES / f"{name}.toml").spec
    sizes = map(len, (spec.actions.names, spec.parameters.names, spec.options))
    assert (*sizes, len(spec.responses.names)) == (actions, parameters, options, responses)
    assert spec.gaussian == gaussian


def test_costs_by_option():
    formulas = Game.parse(OFFER).spec.formulas
    assert formulas.follower_cost([50], [2, 0.1]).tolist() == [3, 0]
    assert formulas.leader_cost([50], [2, 0.1]).tolist() == [-30, 0]
    assert formulas.available([50]).tolist() == [True, True]


def test_an_option_left_out_of_a_table_is_available():
    spec = changed(OFFER, OPTIONS, f'{OPTIONS}\navailable.buy = "price < 60"').spec
    assert spec.formulas.available([[50, 70]]).tolist() == [[True, False], [True, True]]


def test_keys_beside_size_take_a_number_or_a_list():
    actions = changed(
        PAPER, "min = 10, max = 100", "min = [1, 2], max = 9, step = [1, 2]"
    ).spec.actions
    assert actions.names == ("u_1", "u_2")
    assert [actions.low.tolist(), actions.high.tolist()] == [[1, 2], [9, 8]]


def test_the_last_tick_is_found_in_decimals():
    spec = changed(OFFER, PRICE, "price = { min = 0, max = 0.3, step = 0.1 }").spec
    assert spec.actions.high.tolist() == [0.3]


def test_constraints_are_turned_to_less_or_equal():
    rules = '[leader]\nconstraints = ["u >= [20, 30]", "sum(u) == 90", "1 <= u_1 <= 50"]'
    spec = changed(PAPER, "[leader]", rules).spec
    left, right = spec.formulas.constraints([40, 45])
    assert (left.tolist(), right.tolist()) == ([20, 30, 85, 1, 40], [40, 45, 90, 40, 50])
    assert spec.equalities.tolist() == [False, False, True, False, False]


@pytest.mark.parametrize(("written", "best"), [("inf", True), ('"inf"', True), ("0", False)])
def test_rationality(written, best):
    assert changed(OFFER, OPTIONS, f"{OPTIONS}\nrationality = {written}").spec.best_response == best


@pytest.mark.parametrize(
    ("cost", "response", "degree", "gaussian"),
    [
        ("a * (v - x) ** 2", "{}", 2, True),
        ("exp(a) * v * v / x", "{}", 2, True),
        ("(v - x) ** 2.0", "{}", 2, True),
        ("a * v ** 2", "{ min = 0 }", 2, False),
        ("v ** 2 + 1e-30 * v ** 4", "{}", 4, False),
        ("v ** 2 + (v > 1e9)", "{}", math.inf, False),
        ("a * abs(v - x)", "{}", math.inf, False),
        ("a * v - log(v)", "{ min = 0 }", math.inf, False),
        ("log1p(v ** 2)", "{}", math.inf, False),
        ("-v ** 2", "{ min = 0, max = 1 }", 2, False),
    ],
)
def test_a_gaussian_follower_is_told_from_the_structure(cost, response, degree, gaussian):
    spec = continuous(cost, response)
    assert (spec.follower_degree, spec.gaussian) == (degree, gaussian)


@pytest.mark.parametrize(
    ("cost", "response", "follower"),
    [
        ("-a * v ** 2", "{}", ""),
        ("a * v", "{}", ""),
        ("a * v", "{ max = 0 }", ""),
        ("v ** 3", "{}", ""),
        ("tanh(v ** 2)", "{}", ""),
        ("log1p(abs(v))", "{}", ""),
        ("v ** 2", "{}", "rationality = 0"),
    ],
)
def test_a_cost_with_no_finite_integral_is_refused(cost, response, follower):
    with pytest.raises(GameError, match="no finite integral"):
        continuous(cost, response, follower)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[parameters]", "[paramters]", "unknown key 'paramters'. Did you mean 'parameters'"),
        ("[parameters]", "[parameters", r"not valid TOML.*line 3.*The line is: \[parameters"),
        ('"One product, take it or leave it"', "5", "name: expected a title"),
        (WORTH, "worth = 2", "parameters.worth: expected a table"),
        (WORTH, "worth = { sd = 4 }", "'start' is missing"),
        (WORTH, "worth = { strat = 2 }", "Did you mean 'start'"),
        (WORTH, 'worth = { start = "2" }', "without quotes"),
        (WORTH, "worth = { start = true }", "expected a number"),
        (WORTH, "worth = { start = nan }", "finite number"),
        (WORTH, "worth = { start = [1, 2] }", "add size = 2"),
        (WORTH, "worth = { start = [1, 2], size = 3 }", "list of 3"),
        (WORTH, "worth = { start = 2, size = 0 }", "whole number, 1 or more"),
        (WORTH, "worth = { start = 2, sd = 0 }", "'sd' must be above 0"),
        (WORTH, "worth = { start = 2, min = 3 }", "'start' must lie between"),
        (WORTH, "worth = { start = 2, size = 200 }", "201 parameters are past the limit of 200"),
        (WORTH, f"{WORTH}\nprice = {{ start = 1 }}", "already defined, by leader.actions.price"),
        (WORTH, f"{WORTH}\nexp = {{ start = 1 }}", "name of a function"),
        (WORTH, f'{WORTH}\n"my rate" = {{ start = 1 }}', "letters, digits"),
        ("[parameters]", "context.count = {}\n[parameters]", "own meaning in logs"),
        ("[parameters]", "constants.M = [[1], [1, 2]]\n[parameters]", "same length"),
        (PRICE, "", "the leader needs an action"),
        (PRICE, "price = { min = 10 }", "finite 'min' and 'max'"),
        (PRICE, "price = { min = 10, max = 1 }", "'min' is above 'max'"),
        (PRICE, "price = { min = 1, max = 2, step = 0 }", "'step' must be above 0"),
        (PRICE, "price = { min = 1, max = 1e308, step = 0.01 }", "'step' is too fine"),
        (PRICE, "price = { min = 1, values = [1] }", "not both"),
        (PRICE, "price = { values = [] }", "list of numbers"),
        (PRICE, "price = { values = 3 }", "list of numbers"),
        (PRICE, "price = { min = 1, max = 2, size = 201 }", "past the limit of 200"),
        (OPTIONS, "", "exactly one of 'options'"),
        (OPTIONS, f"{OPTIONS}\nresponses.v = {{}}", "exactly one of 'options'"),
        (OPTIONS, 'options = ["buy"]', "two or more"),
        (OPTIONS, 'options = ["buy", "buy"]', "listed twice"),
        (OPTIONS, 'options = ["buy", " "]', "not a name"),
        pytest.param(OPTIONS, f"options = {list(range(10_001))}", "limit of 10,000", id="options"),
        (OPTIONS, f"{OPTIONS}\nconstraints = ['price == 1']", "only for a Gaussian"),
        (OPTIONS, f"{OPTIONS}\nrationality = -1", "0 or more"),
        (OPTIONS, f'{OPTIONS}\nrationality = "price"', "the action 'price' cannot be used"),
        (OPTIONS, f'{OPTIONS}\navailable = "worth > 0"', "the parameter 'worth' cannot be used"),
        (OPTIONS, f"{OPTIONS}\navailable = 0", "no option is available"),
        (OPTIONS, f'{OPTIONS}\navailable = "[1, 1, 1]"', "each of the 2 options"),
        (OPTIONS, f'{OPTIONS}\nparameter_constraints = ["worth >= 3"]', "first guess breaks"),
        (OPTIONS, f'{OPTIONS}\nparameter_constraints = ["worth == 2"]', "<= or >="),
        ("[leader.cost]", '[leader]\nconstraints = "price <= 5"\n[leader.cost]', "expected a list"),
        ("[leader.cost]", '[leader]\nconstraints = ["price"]\n[leader.cost]', "compare two sides"),
        ("[leader.cost]", '[leader]\nconstraints = ["price < 5"]\n[leader.cost]', "<= or >= or =="),
        ("[leader.cost]", '[leader]\nconstraints = ["price <= worth"]\n[leader.cost]', "'worth'"),
        ('[leader.cost]\nbuy = "20 - price"', "", "leader: 'cost' is missing"),
        ('buy = "20 - price"', 'bye = "1"', "Did you mean 'buy'"),
        ('leave = "0"', "", "Add one for leave"),
        ('leave = "0"', "leave = 2024-01-01", "expression in quotes"),
        ("slope * price", "slope * prise", "follower.cost.buy: .*Did you mean 'price'"),
        pytest.param(OFFER, "# nothing", "the game is empty", id="empty"),
        pytest.param(WORTH, "#" * 1_000_000, "limit of 1 MB", id="large"),
        pytest.param(WORTH, "x = " + "[" * 5000, "nested too deeply", id="deep"),
        pytest.param(WORTH, "a." * 5000 + "a = 1", "50 dotted parts", id="dotted"),
    ],
)
def test_refusal(old, new, message):
    with pytest.raises(GameError, match=f"^shop.toml.*({message})"):
        changed(OFFER, old, new)


@pytest.mark.parametrize(
    ("response", "message"),
    [
        ("{ size = 201 }", "past the limit of 200"),
        ("{ size = 7, min = 0 }", "past the limit of 6"),
        ("{ min = 1, max = 1 }", "'min' must be below 'max'"),
    ],
)
def test_refusal_of_responses(response, message):
    with pytest.raises(GameError, match=message):
        continuous("sum(v ** 2)", response)


def test_the_largest_responses_are_accepted():
    assert continuous("sum(v ** 2)", "{ size = 200 }").gaussian
    assert len(continuous("sum(v ** 4)", "{ size = 6 }").responses.names) == 6


ACCENTED = OFFER.replace("worth", "qualité").replace("buy", "café").replace("One", "Thé #1:")


@pytest.mark.parametrize(
    "data",
    [
        ACCENTED.encode(),
        ACCENTED.encode("utf-8-sig"),
        ACCENTED.encode("utf-16"),
        ACCENTED.encode("utf-16-le"),
        ACCENTED.replace("\n", "\r\n").encode(),
        ACCENTED.replace("\n", "\r").encode(),
        ACCENTED.replace(" = ", "\xa0=\xa0").encode(),
        ACCENTED.replace("\ncafé", '\n"café"').encode(),
        ACCENTED.replace('"20 - price"', '"""\n20 - price + 0 * [qualité] @ [1]"""').encode(),
    ],
    ids=["plain", "bom", "utf16", "no-bom", "crlf", "cr", "nbsp", "quoted", "multiline"],
)
def test_a_file_as_editors_save_it(tmp_path, data):
    (tmp_path / "game.toml").write_bytes(data)
    spec = Game.load(tmp_path / "game.toml").spec
    assert (spec.parameters.names, spec.options) == (("qualité", "slope"), ("café", "leave"))
    assert spec.name.startswith("Thé #1: product")
    assert spec.formulas.leader_cost([50], [2, 0.1]).tolist() == [-30, 0]


def test_a_file_that_cannot_be_read(tmp_path):
    with pytest.raises(GameError, match=r"game\.toml: cannot read the game file"):
        Game.load(tmp_path / "game.toml")
    (tmp_path / "game.toml").write_bytes(ACCENTED.encode("cp1252"))
    with pytest.raises(GameError, match="line 1 is not UTF-8"):
        Game.load(tmp_path / "game.toml")


def test_reading_a_file_needs_neither_jax_nor_pandas():
    code = (
        "import sys; from firstmover.game import Game; Game.load(sys.argv[1]); "
        "print({'jax', 'pandas'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", code, GAMES / "paper.toml"]
    assert subprocess.check_output(command, text=True).strip() == "set()"


VALUES = ["0", "-1", "1e308", "inf", "-inf", "nan", "true", '"x"', '""', "[]", "[1]", "[[1]]", "{}"]
VALUES += ["[{}]", '["a", 1]', "{ size = 2 }", "1979-05-27", "9" * 400, "é", '"u_1"']


@settings(derandomize=True, database=None, deadline=None, max_examples=400)
@given(st.sampled_from(sorted(GAMES.glob("*.toml"))), st.integers(0, 999), st.sampled_from(VALUES))
def test_any_value_anywhere_gives_a_game_or_our_error(path, position, value):
    text = path.read_text()
    spots = list(re.finditer(r'(?<== )("[^"]*"|[-\d.]+|\[.*\])', text))
    spots += re.finditer(r"\{.*\}", text)
    spot = spots[position % len(spots)]
    try:
        game = Game.parse(text[: spot.start()] + value + text[spot.end() :], "mine.toml")
    except GameError as error:
        assert str(error).startswith("mine.toml")
    else:
        assert np.isfinite([*game.spec.parameters.start, *game.spec.actions.high]).all()
