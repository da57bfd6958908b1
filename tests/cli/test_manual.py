"""The pages about the commands say what the commands do."""

import re

import numpy as np
import pytest
import typer

from benchmarks import disclosure
from gridseam.projection.result import Projection
from gridseam.study.result import ParticipantResult, Result
from gridseam_cli.main import app
from tests.support.docs import ROOT, free_port, run_page


def commands(group, path=()):
    for name in group.commands:
        command = group.get_command(None, name)
        yield (*path, name), command
        if hasattr(command, "commands"):
            yield from commands(command, (*path, name))


@pytest.mark.parametrize("page", ["commands", "first-round", "privacy"])
def test_a_page_runs(tmp_path, page):
    run_page(f"docs/{page}.md", tmp_path)


def test_the_tiers_page_runs(tmp_path):
    ports = {port: free_port() for port in ("8600", "8610", "8611", "8612")}
    run_page("docs/tiers.md", tmp_path, replace=ports)


def test_the_reference_has_every_command_option_and_key_and_no_other_option():
    text = (ROOT / "docs/commands.md").read_text(encoding="utf-8")
    options = {"--help", "--version"}
    for path, command in commands(typer.main.get_command(app)):
        assert re.search(rf"`(gridseam )?(\w+ )?{path[-1]}\b", text), path
        options |= {name for parameter in command.params for name in parameter.opts if name.startswith("--")}
    assert set(re.findall(r"(?<![\w-])--[a-z][a-z-]+", text)) == options
    assert [
        key for key in (*Result.model_fields, *ParticipantResult.model_fields) if f"`{key}`" not in text
    ] == []


def test_the_disclosure_reader_finds_a_known_merit_order():
    # 30 MW at 10 and 50 MW at 25, exported over two ties of 0 to 60 MW each.
    corners = [(0, 0), (30, 0), (0, 30), (60, 0), (0, 60), (60, 20), (20, 60)]
    points = np.array([(a, b, 10 * (a + b) + 15 * max(a + b - 30, 0)) for a, b in corners], dtype=float)
    steps = disclosure.read_steps(Projection(points, np.empty((0, 4)), True, 0.0))
    assert sorted((step.price, step.size_mw) for step in steps) == [(10, 30), (25, 50)]
