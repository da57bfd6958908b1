"""The pages about the commands say what the commands do."""

import re

import pytest
import typer

from gridseam.study.result import ParticipantResult, StudyResult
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
    assert set(re.findall(r"(?<![\w-])--[a-z][a-z0-9-]+", text)) == options
    assert [
        key for key in (*StudyResult.model_fields, *ParticipantResult.model_fields) if f"`{key}`" not in text
    ] == []
