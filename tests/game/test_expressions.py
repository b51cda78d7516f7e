import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from firstmover.errors import GameError
from firstmover.game import Game

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=300)
A, X = 2.0, 3.0
SETTING, THETA = np.array([X, 1.0, -2.0, 4.0]), np.array([A])


def game_with(expression, **more):
    """The expression is the leader's cost where `x` is 3, `u` is [1, -2, 4] and `a` is 2."""
    return Game(
        constants={"M": [[1, 2, 3], [4, 5, 6]], "w": [10, 20, 30], **more.pop("constants", {})},
        parameters={"a": {"start": A}},
        actions={"x": {"values": [X]}, "u": {"min": [1, -2, 4], "max": [1, -2, 4], "size": 3}},
        options=["yes", "no"],
        follower_cost="[a * x, 0]",
        leader_cost={"yes": expression},
        **more,
    )


def value(expression, **more):
    return float(game_with(expression, **more).spec.formulas.leader_cost(SETTING, THETA)[0])


EXACT = [
    ("1 + 2 * x - 8 / a", 3),
    ("-x ** 2", -9),
    ("a ** x ** 2", 512),
    ("x ** -1", 1 / 3),
    ("u_2 ** 3", -8),
    ("u_3 ** 0.5", 2),
    ("x - a - 1", 0),
    ("12 / x / a", 2),
    ("u @ w", 90),
    ("[1, 1] @ M @ u", 27),
    ("sum(M @ u)", 27),
    ("sum([[a, 0], [0, x]] @ [1, 10])", 32),
    ("sum(M * u)", 27),
    ("w_2 + u_1", 21),
    ("min(u) + max(u)", 2),
    ("mean(u)", 1),
    ("sum(max(u, 0))", 5),
    ("sum(min(u, [0, 0, 5]))", 2),
    ("max(1, x, a)", 3),
    ("sum(x)", 3),
    ("sum(u > 0)", 2),
    ("(x == 3) + (x != 3) + (a <= 2) + (a < 2) + (x >= 4)", 2),
    ("1 < a < x", 1),
    ("1 < x < a", 0),
    ("sum(where(u > 0, w, -1))", 39),
    ("exp(log(x)) + log1p(a)", 3 + math.log(3)),
    ("sqrt(abs(u_2 * a))", 2),
    ("tanh(a) + sin(x) + cos(x)", math.tanh(2) + math.sin(3) + math.cos(3)),
    ("sigmoid(a)", 1 / (1 + math.exp(-2))),
    ("sigmoid(-1000 * a)", 0),
    ("softplus(1000 * a)", 2000),
    ("2 × x − 1", 5),
    ("x  # a remark\n + 1e1", 13),
]


@pytest.mark.parametrize(("expression", "expected"), EXACT)
def test_exact_value(expression, expected):
    assert value(expression) == pytest.approx(expected, rel=1e-14)


def test_a_batch_gives_the_same_values():
    for expression, expected in EXACT:
        spec = game_with(expression).spec
        rows = np.stack([SETTING] * 2, axis=1)
        assert spec.formulas.leader_cost(rows, THETA)[0] == pytest.approx([expected] * 2)
    spec = game_with(" + ".join(f"({text}\n)" for text, _ in EXACT)).spec
    found = spec.formulas.leader_cost(rows[:, None], np.tile(THETA, (1, 3))[..., None])[0]
    assert found == pytest.approx(np.full((3, 2), sum(x for _, x in EXACT)), rel=1e-13)


@pytest.mark.parametrize(
    ("expression", "message"),
    [
        ("", "is empty"),
        ("x +", "cannot read"),
        ("x ^ 2", r"a \*\* b"),
        ("u[0]", "x_1, x_2"),
        ("1 if x else 2", "where"),
        ("x > 1 and a > 1", "multiply"),
        ("1,5", "decimal with a point"),
        ("x % 2", "not allowed"),
        ("x.real", "not allowed"),
        ("'text'", "not allowed"),
        ("True", "not allowed"),
        ("1j", "not allowed"),
        ("[]", "not allowed"),
        ("x in u", "not allowed"),
        ("(lambda: 1)()", "not allowed"),
        ("[i for i in u]", "not allowed"),
        ("sum(u, axis=0)", "not allowed"),
        ("__import__('os')", "unknown function"),
        ("sqr(x)", "Did you mean 'sqrt'"),
        ("aa", "Did you mean 'a'"),
        ("u_4", "'u_4'"),
        ("w_4", "ends at w_3"),
        ("exp", "is a function"),
        ("exp(x, a)", "got 2 arguments"),
        ("where(x, a)", "condition, a, b"),
        ("u", "expected one number, but this is a vector of 3"),
        ("u + [1, 2]", "equal sizes"),
        ("u @ M", "inner sizes"),
        ("x @ a", "inner sizes"),
        ("[u, x]", "vectors of one length"),
        ("1e999", "too large"),
        ("9 ** 9 ** 9", "no finite cost"),
        ("log(-x)", "no finite cost for 'yes'"),
        ("x / 0", "no finite cost"),
        pytest.param("x" + " + x" * 5000, "limit of 20,000", id="long"),
        pytest.param("(" * 101 + "x" + ")" * 101, "100 levels", id="brackets"),
        pytest.param("-" * 5000 + "x", "100 levels", id="signs"),
        pytest.param("x" + "**x" * 3000, "100 levels", id="powers"),
    ],
)
def test_refusal(expression, message):
    with pytest.raises(GameError, match=message) as error:
        game_with(expression)
    assert str(error.value).startswith("the game, leader.cost")


def test_expressions_just_inside_the_limits_are_read():
    assert value("(" * 100 + "x" + ")" * 100) == X
    assert value("+".join(["x"] * 1000)) == 1000 * X


def test_a_keyword_or_an_accented_word_can_be_a_name():
    assert value("lambda * cou\u0302t", constants={"lambda": 2, "coût": 5}) == 10


def test_terms_may_come_in_any_order_and_have_elements():
    assert value("last + twice_3", terms={"last": "sum(twice)", "twice": "2 * u"}) == 14


def test_a_term_is_computed_once_however_often_it_is_used():
    terms = {"t0": "x"} | {f"t{n + 1}": f"t{n} + t{n}" for n in range(200)}
    assert value("t200", terms=terms) == X * 2**200


def test_a_cycle_of_terms_is_named():
    with pytest.raises(GameError, match=r"cycle: (p -> q -> p|q -> p -> q)"):
        game_with("p", terms={"p": "q", "q": "p + 1"})


def test_an_array_past_the_limit_is_refused_before_it_is_made():
    constants = {"row": [[1] * 4000], "column": [[1]] * 4000}
    with pytest.raises(GameError, match="16,000,000 elements, past the limit of 10,000,000"):
        game_with("sum(column * x * row)", constants=constants)


def binary(parts):
    (left, a), symbol, (right, b) = parts
    results = {"+": a + b, "-": a - b, "*": a * b, "<": float(a < b)}
    return f"({left} {symbol} {right})", results[symbol]


def unary(parts):
    name, (text, a) = parts
    return f"{name}({text})", {"-": -a, "abs": abs(a), "sum": a}[name]


def pairwise(parts):
    function, (left, a), (right, b) = parts
    return f"{function.__name__}({left}, {right})", function(a, b)


formulas = st.recursive(
    st.sampled_from([("x", X), ("a", A), ("u_2", -2.0), ("w_1", 10.0), ("0", 0.0), (".25", 0.25)]),
    lambda inner: (
        st.tuples(inner, st.sampled_from("+-*<"), inner).map(binary)
        | st.tuples(st.sampled_from(["-", "abs", "sum"]), inner).map(unary)
        | st.tuples(st.sampled_from([min, max]), inner, inner).map(pairwise)
    ),
    max_leaves=15,
)


@seeded
@given(formulas)
def test_any_formula_has_the_value_that_python_gives_it(formula):
    text, expected = formula
    assert value(text) == expected


TOKENS = [
    *"xaux1M0w()[],+-*/@<.' \\\n#{}:=",
    "**",
    "==",
    "sum(",
    "max(",
    "where(",
    "if",
    "_1",
    "e9",
]


@seeded
@given(st.lists(st.sampled_from(TOKENS), max_size=12).map("".join) | st.text(max_size=30))
def test_any_text_gives_a_finite_number_or_our_error(text):
    try:
        found = value(text)
    except GameError as error:
        assert str(error).startswith("the game, leader.cost")
    else:
        assert math.isfinite(found)
