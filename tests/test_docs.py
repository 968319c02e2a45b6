"""Run the manual's commands and examples, in the order in which it is read."""

import re
import shlex
import shutil
from pathlib import Path

import builders
import pytest

import octlayers
from octlayers.cli import main
from octlayers.training.phantom import phantom, save_labelled

ROOT = Path(__file__).parents[1]
README = (ROOT / "README.md").read_text("utf-8")
PAGES = [
    ROOT / "README.md",
    *(ROOT / name for name in re.findall(r"^\| \[.*?\]\((docs/.*?)\)", README, re.M)),
]


@pytest.fixture(scope="module")
def folder(small, tmp_path_factory):
    """The files that the manual speaks of."""
    folder = tmp_path_factory.mktemp("manual")
    builders.vol(folder / "eye.vol", phantom(6, (9, 176, 512)).scan.data)
    octlayers.segment(octlayers.read(folder / "eye.vol")).save(folder / "eye.npz")
    for name in ("month6.npz", "month12.npz"):
        shutil.copy(folder / "eye.npz", folder / name)
    shutil.copy(folder / "eye.vol", folder / "later.vol")
    for name in ("healthy/a", "patients/a", "study/a"):
        save_labelled(small, folder / f"{name}.npz")
    for seed, name in enumerate("abc"):
        save_labelled(phantom(seed, (3, 176, 192)), folder / "labelled" / f"{name}.npz")
    return folder


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_links_lead_somewhere(page, folder, monkeypatch):
    monkeypatch.chdir(folder)
    monkeypatch.setenv("DISPLAY", ":0")
    monkeypatch.setattr("octlayers.plugin.launch.launch", lambda path, *_: path.stat())
    text = page.read_text("utf-8")
    for language, block in re.findall(r"```(sh|python)\n(.*?)```", text, re.S):
        if language == "python":
            exec(block, {})
        for line in re.findall(r"^octlayers (.*)", block if language == "sh" else "", re.M):
            words = [
                list(map(str, folder.glob(word))) if "*" in word else [word]
                for word in shlex.split(line)
            ]
            assert main([word for some in words for word in some]) == 0, line
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), anchor


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8").lower(), re.M)
    return {re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings}


def test_each_picture_is_shown_once_and_is_small():
    text = " ".join(page.read_text("utf-8") for page in PAGES)
    for picture in (ROOT / "docs" / "images").iterdir():
        assert text.count(f"images/{picture.name})") == 1, picture.name
        assert picture.stat().st_size < 250_000, picture.name


def test_the_readme_lists_every_page():
    assert set(PAGES[1:]) == set((ROOT / "docs").glob("*.md"))
