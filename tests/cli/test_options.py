import pytest

from firstmover.cli.options import numbers, pairs
from firstmover.errors import ArgumentError


@pytest.mark.parametrize(
    ("texts", "expected"),
    [
        (None, None),
        (["a=1,b=-2e3"], {"a": 1, "b": -2000}),
        (["a=1", "b=2"], {"a": 1, "b": 2}),
        ([" a = 1.5, b = 2, "], {"a": 1.5, "b": 2}),
    ],
)
def test_numbers(texts, expected):
    assert numbers("--theta", texts) == expected


def test_a_value_may_hold_a_comma():
    assert pairs("--column", "price=Price, net,buy=Sold") == {"price": "Price, net", "buy": "Sold"}


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        ("5", "NAME=VALUE"),
        ("", "NAME=VALUE"),
        ("a=", "NAME=VALUE"),
        ("=1", "NAME=VALUE"),
        ("a=1,a=2", "twice"),
        ("a=1,5", "with a point"),
        ("a=[1,2]", "a_1="),
        ("a=1 b=2", "commas between"),
        ("a=$5", "a=1.5"),
        ("a=nan", "finite"),
        ("a=1e999", "finite"),
    ],
)
def test_bad_values_name_the_flag_and_the_remedy(text, remedy):
    with pytest.raises(ArgumentError, match=r"^`?theta") as error:
        numbers("--theta", [text])
    assert remedy in str(error.value)
