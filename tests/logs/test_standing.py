"""A game's `[log]` describes its usual export, and does not stand in the way of other tables."""

from dataclasses import replace

import pytest

from firstmover import GameError, LogError
from firstmover.logs import read_contexts

USUAL = {"columns": {"price": "Preis"}, "decimal": ",", "encoding": "cp850", "sheet": "Mai"}


@pytest.fixture
def spec(shop):
    return replace(shop, reading=USUAL | {"missing": (-1,), "skip_incomplete": True})


def test_the_usual_export_needs_no_flag_and_a_flag_wins(read, spec):
    data = "Preis;choice;promo\n1.250;café;0\n-1;café;0".encode("cp850")
    assert read(data, spec).settings[0].tolist() == [1250]
    assert read(data, spec, decimal=".").settings[0].tolist() == [1.25]
    with pytest.raises(LogError, match="the cell is empty"):
        read(data, spec, skip_incomplete=False)


def test_a_table_in_the_game_s_own_terms_is_read_with_a_warning(read, spec):
    log = read("price,choice,promo\n30.5,café,0\n1.250,café,0", spec)
    assert log.settings[0].tolist() == [30.5, 1.25]
    assert [x.code for x in log.warnings] == ["absent_column"]
    assert read_contexts(spec, [{"promo": "0.5"}])[0]["promo"].tolist() == [0.5]


def test_a_name_that_the_game_does_not_read_is_the_game_s_fault(read, shop):
    with pytest.raises(GameError, match=r"log\.columns: .*Did you mean 'price'"):
        read("price,choice\n30,café", replace(shop, reading={"columns": {"prise": "Preis"}}))
