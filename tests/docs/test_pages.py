"""Runs the manual's examples, and checks that it shows what they print.

In a page, in order and in one folder that is empty but for the clone's `examples`:
- a `toml` or `csv` block whose fence names a file, as in ```toml game.toml, is written to it;
- each `$` line of a `console` block is run, and must print the lines below it;
- a `python` block is run, and must print the `text` block that follows it, or nothing.

`make docs` rewrites the outputs shown, and the pictures that the examples save.
"""

import math
import os
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest
import typer
from playwright.sync_api import sync_playwright

import firstmover
from firstmover.cli import app, main

ROOT = Path(__file__).parents[2]
PAGES = ["README.md"] + [
    f"docs/{name}.md"
    for name in (
        "tutorial",
        "tutorial-stores",
        "tutorial-category",
        "tutorial-choices",
        "categories",
        "commands",
        "python",
        "writing-a-game",
        "followers",
        "reports",
        "studies",
        "impact",
        "service",
        "stores",
        "game-file",
        "simulating",
        "own-policy",
        "doubt",
        "past",
    )
]
#: The report that a page writes, and the picture of it that the manual shows.
SCREENSHOTS = {
    "README.md": ("prices.html", "price-list.png"),
    "docs/tutorial-category.md": ("category.html", "category.png"),
}
REFRESH = bool(os.environ.get("FIRSTMOVER_REFRESH_DOCS"))
BLOCK = re.compile(r"^```(\w+)( \S+)?\n(.*?)^```\n(?:\n```text\n(.*?)^```\n)?", re.M | re.S)
NUMBER = re.compile(r"(-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?)")


class Reader:
    """Follows a page from top to bottom, and gives each block back with its real output."""

    def __init__(self, capsys):
        self.capsys, self.names, self.examples = capsys, {}, 0

    def __call__(self, block):
        language, file, body, _ = block.groups()
        if file:
            Path(file.strip()).write_text(body, encoding="utf-8")
        elif language == "console":
            commands = re.findall(r"^\$ ((?:.*\\\n)*.*)", body, re.M)
            session = "".join(f"$ {command}\n{self.shell(command)}" for command in commands)
            return f"```console\n{session}```\n"
        elif language == "python":
            self.examples += 1
            exec(body, self.names)
            printed = self.capsys.readouterr().out
            return f"```python\n{body}```\n" + (f"\n```text\n{printed}```\n" if printed else "")
        return block[0]

    def shell(self, command):
        self.examples += 1
        command, printed = command.replace("\\\n", ""), ""
        if ours := re.fullmatch(r"firstmover (.*?)( [|>] .*)?", command):
            status = main(shlex.split(ours[1], comments=True))
            printed, errors = self.capsys.readouterr()
            # A page that shows a failure says so, and a refresh must not slip one in.
            assert status == 0 or f"# exits {status}" in command, f"{command}\n{errors}"
            printed, command = printed + errors, f"cat{ours[2] or ''}"
        return subprocess.check_output(command, shell=True, input=printed, encoding="utf-8")


@pytest.mark.parametrize("page", PAGES)
def test_page_shows_what_its_examples_print(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    shown = (ROOT / page).read_text(encoding="utf-8")
    reader = Reader(capsys)
    real = BLOCK.sub(reader, shown)
    assert reader.examples
    if REFRESH:
        (ROOT / page).write_text(real, encoding="utf-8")
        if page in SCREENSHOTS:
            screenshot(*(tmp_path / name for name in SCREENSHOTS[page]))
        for picture in tmp_path.glob("*.png"):
            shutil.copy(picture, ROOT / "docs" / "pictures")
    elif not alike(real, shown):
        assert real == shown, "Run `make docs`, then check that the prose still holds."


def screenshot(report, picture):
    """From the top of a report to the end of its first section."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 930, "height": 1600})
        page.goto(report.as_uri())
        box = page.locator("section").first.bounding_box()
        height = box["y"] + box["height"] + 16
        page.screenshot(path=picture, clip={"x": 0, "y": 0, "width": 930, "height": height})


def alike(real, shown):
    """Equal but for spacing and for last digits, which another processor may round otherwise."""
    ours, theirs = NUMBER.split(real), NUMBER.split(shown)
    if [text.split() for text in ours[::2]] != [text.split() for text in theirs[::2]]:
        return False
    numbers = ([float(text.replace(",", "")) for text in side[1::2]] for side in (ours, theirs))
    return all(math.isclose(a, b, rel_tol=2e-3) for a, b in zip(*numbers, strict=True))


def test_a_changed_number_or_word_is_noticed():
    assert alike("Play 1,234.5  now", "Play 1,234.6 now")
    assert not alike("Play price=46.5", "Play price=47")
    assert not alike("Play price=46.5", "Try price=46.5")


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *ROOT.glob("docs/*.md")], ids=lambda p: p.name
)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`]*`", "", page.read_text(encoding="utf-8"), flags=re.S)
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_every_command_and_flag_is_in_the_reference():
    reference = (ROOT / "docs/commands.md").read_text(encoding="utf-8")
    for name, command in typer.main.get_command(app.build("--help")).commands.items():
        assert f"## {name}\n" in reference
        for flag in (flag for p in command.params for flag in p.opts if flag.startswith("--")):
            assert re.search(rf"{flag}\b", reference), f"{name} {flag}"


def test_every_public_name_is_in_the_reference():
    reference = (ROOT / "docs/python.md").read_text(encoding="utf-8")
    assert [name for name in firstmover.__all__ if not re.search(rf"\b{name}\b", reference)] == []
