"""No result depends on the caller's settings, on other threads, or on an earlier game."""

import threading
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp

import firstmover as fm
from firstmover.inference import estimation

SALES = [{"price": 30, "buy": 160, "leave": 40}, {"price": 60, "buy": 60, "leave": 140}]


def test_the_settings_of_jax_change_no_result():
    def advice():
        game = fm.Game(
            parameters={"worth": {"start": 1, "sd": 5}, "slope": {"start": 0.1, "sd": 1}},
            actions={"price": {"min": 10, "max": 100}},
            options=["buy", "leave"],
            leader_cost="[-price, 0]",
            follower_cost=lambda price, worth, slope: (
                jnp.array([[slope * price - worth]]) * jnp.array([1.0, 0.0])
            )[0],
        )
        return fm.advise(game, SALES, policy="thompson").to_dict()

    usual = advice()
    with jax.threefry_partitionable(False), jax.numpy_rank_promotion("raise"):
        assert advice() == usual
    assert not jax.config.jax_enable_x64


def test_threads_on_two_games_fit_at_the_same_time(games, monkeypatch):
    both, starts = threading.Barrier(2, timeout=30), estimation.starts

    def meet(*arguments):
        both.wait()
        return starts(*arguments)

    copies = [fm.Game.parse(games("offer").spec.text) for _ in range(2)]
    alone = fm.fit(games("offer"), SALES, trust_model=True).to_dict()
    monkeypatch.setattr(estimation, "starts", meet)
    with ThreadPoolExecutor(2) as threads:
        fits = list(threads.map(lambda game: fm.fit(game, SALES, trust_model=True), copies))
    assert [fit.to_dict() for fit in fits] == [alone, alone]


def test_an_edited_game_is_never_answered_as_the_old_one(games, tmp_path):
    text, path, prices = games("offer").spec.text, tmp_path / "game.toml", []
    for bound in 100, 31:
        path.write_text(text.replace("max = 100", f"max = {bound}"))
        prices.append(fm.solve(fm.Game.load(path), SALES).action["price"])
    assert prices[0] > prices[1] == 31


def test_the_status_of_a_study_fits_once(games, tmp_path, monkeypatch):
    study = fm.Study.create(tmp_path / "shop.study", games("offer"), SALES)
    fits, starts = [], estimation.starts
    monkeypatch.setattr(estimation, "starts", lambda *given: fits.append(1) or starts(*given))
    status = study.status()
    assert (status.fit.status, status.best is None, len(fits)) == ("ok", False, 1)
