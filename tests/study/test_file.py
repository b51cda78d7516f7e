"""The file: its format, and files that are not sound studies."""

import os
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from firstmover.errors import StudyError
from firstmover.study import Study, file, snapshot

PAST = [{"price": 31.25, "buy": 12, "leave": 8}]


def execute(path, script):
    with closing(sqlite3.connect(path)) as database:
        database.executescript(script)


def contents(folder):
    return {each.name: each.read_bytes() for each in folder.iterdir()}


def test_a_study_of_format_1_opens_and_goes_on(path):
    """The file was written by the first release. It must never be written again."""
    shutil.copyfile(Path(__file__).with_name("format-1.study"), path)
    study = Study.open(path)
    assert str(study.export()).splitlines() == [
        "trial,round,price,sale,choice,count,home",
        "log-1,1,30,0,buy,12,Zoë",
        "log-1,1,30,0,leave,8,Zoë",
        "log-1,2,60,0,buy,4,Bo",
        "log-1,2,60,0,leave,16,Bo",
        "1,3,45.5,0,buy,3,trial-1",
        "1,3,45.5,0,leave,17,trial-1",
        "1,3,45.5,0,buy,1,Bo",
    ]
    now = snapshot(study)
    settings = now.policy, now.horizon, now.followers, now.seed, now.robust, now.cluster
    assert settings == ("uniform", 29, 20, 7, True, "home")
    kinds = " ".join(event["kind"] for event in study.history().events)
    assert kinds == "init add ask tell tell tell void void update ask"
    assert study.tell(4, "buy").observations == 62
    assert [row["sale"] for row in study.export()[-1:]] == [1]


def overwrite(path, at, data):
    content = bytearray(path.read_bytes())
    content[at : at + len(data)] = data
    path.write_bytes(content)


def foreign_with_a_log(path):
    """Another program's database, with changes that opening it would move into the main file."""
    other = path.with_name("other.db")
    with closing(sqlite3.connect(other)) as database:
        database.executescript("PRAGMA journal_mode = WAL; CREATE TABLE events (x);")
        shutil.copy(other, path)
        shutil.copy(f"{other}-wal", f"{path}-wal")


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda p: execute(p, "PRAGMA user_version = 4"), "format 4, from a newer firstmover"),
        (lambda p: execute(p, "PRAGMA user_version = 0"), "damaged"),
        (lambda p: execute(p, "PRAGMA application_id = 0"), "not a firstmover study"),
        (foreign_with_a_log, "not a firstmover study"),
        (lambda p: p.write_text("price,choice\n" * 50), "not a firstmover study"),
        (lambda p: p.write_text(""), "not a firstmover study"),
        (lambda p: os.truncate(p, 5000), "damaged"),
        (lambda p: overwrite(p, 4096, bytes(4096)), "damaged"),
        (lambda p: overwrite(p, p.read_bytes().index(b"31.25"), b"4"), "event 2 is changed"),
        (lambda p: overwrite(p, p.read_bytes().index(b"31.25"), b"\xff"), "damaged"),
        (lambda p: execute(p, "DROP TABLE events"), "damaged"),
        (
            lambda p: execute(p, "DROP TRIGGER never_removed; DELETE FROM events"),
            "history is empty",
        ),
        (lambda p: p.unlink(), "no such file"),
    ],
)
def test_an_unsound_file_is_refused_and_left_untouched(study, path, spoil, message):
    study.add(PAST)
    spoil(path)
    before = contents(path.parent)
    with pytest.raises(StudyError, match=f"shop.study: .*{message}"):
        Study.open(path)
    assert contents(path.parent) == before


def test_no_changed_byte_is_misread(study, path):
    study.add(PAST)
    sound, expected = path.read_bytes(), (str(study.export()), str(study.history()))
    refused = 0
    for at in [at for at, byte in enumerate(sound) if byte or at < 128][::3]:
        path.write_bytes(sound[:at] + bytes([sound[at] ^ 1 << at % 8]) + sound[at + 1 :])
        try:
            opened = Study.open(path)
            assert (str(opened.export()), str(opened.history())) == expected
        except StudyError:
            refused += 1
    assert refused > 300


def test_starting_over_a_file_or_its_journal_is_refused(study, path, offer):
    before = contents(path.parent)
    with pytest.raises(StudyError, match="already exists"):
        Study.create(path, offer)
    assert contents(path.parent) == before
    path.rename(f"{path}-journal")
    with pytest.raises(StudyError, match="left from an earlier study"):
        Study.create(path, offer)
    with pytest.raises(StudyError, match="folder exists"):
        Study.create(path / "absent" / "shop.study", offer)


def test_a_study_is_one_file_under_any_name_even_without_hard_links(tmp_path, offer, monkeypatch):
    def unsupported(*paths):
        raise PermissionError

    monkeypatch.setattr(os, "link", unsupported)
    Study.create(tmp_path / "thé? 100% #1", offer).add(PAST)
    assert list(contents(tmp_path)) == ["thé? 100% #1"]


def test_a_file_replaced_under_an_open_study_is_noticed(study, path):
    backup = path.read_bytes()
    study.add(PAST)
    path.write_bytes(backup)
    with pytest.raises(StudyError, match="was replaced"):
        study.update(horizon=5)


def test_a_study_that_another_program_holds_says_so(study, path, monkeypatch):
    monkeypatch.setattr(file, "_WAIT_SECONDS", 0)
    with closing(sqlite3.connect(path)) as database:
        database.execute("BEGIN IMMEDIATE")
        with pytest.raises(StudyError, match="Close the program that holds it"):
            study.add(PAST)
    assert study.add(PAST).observations == 20


def test_the_history_cannot_be_edited_by_a_slip_in_sql(study, path):
    for statement in ("DELETE FROM events", "UPDATE events SET kind = 'x'"):
        with pytest.raises(sqlite3.IntegrityError, match="append-only"):
            execute(path, statement)
