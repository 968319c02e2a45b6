"""The public interface may grow, but nothing that was released may go or change."""

import json
from pathlib import Path

import interface
import pytest

PINNED = json.loads((Path(__file__).parent / "fixtures" / "interface.json").read_text("utf-8"))


@pytest.fixture(scope="module")
def present():
    return interface.describe()


def test_nothing_is_removed_or_renamed(present):
    for section, entries in PINNED.items():
        assert set(entries) - set(present[section]) == set(), section


def test_every_released_call_means_the_same(present):
    for path, released in PINNED["signatures"].items():
        now = present["signatures"][path]
        positional = [one for one in released if one[1].startswith("POSITIONAL")]
        assert now[: len(positional)] == positional, path
        assert [one for one in released if one not in now] == [], path
        for name, kind, default in (one for one in now if one not in released):
            assert default is not None or kind.startswith("VAR"), f"{path} now needs {name}"


@pytest.mark.parametrize("section", ["attributes", "bases", "columns"])
def test_classes_and_tables_keep_their_parts(present, section):
    for name, released in PINNED[section].items():
        assert set(released) - set(present[section][name]) == set(), name


def test_every_released_command_line_means_the_same(present):
    commands = {flag.split()[0] for flag in PINNED["flags"]}
    for flag, now in present["flags"].items():
        if released := PINNED["flags"].get(flag):
            assert set(released["choices"]) <= set(now["choices"]), flag
            assert now | {"choices": released["choices"]} == released, flag
        elif flag.split()[0] in commands:
            assert not now["required"], flag
