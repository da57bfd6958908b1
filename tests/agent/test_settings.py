import json
import subprocess
import sys
from pathlib import Path

import pytest

from gridseam.core.errors import InputError
from gridseam_agent.settings import load_settings
from tests.agent.stub import TOKEN

GOOD = f"""name = "f1"
kind = "feeder"
coordinator = "http://127.0.0.1:8600"
token = "{TOKEN}"

[model]
case = "gridseam:feeder13"
"""


@pytest.fixture
def config(tmp_path):
    (tmp_path / "f1.toml").write_text(GOOD)
    return tmp_path / "f1.toml"


def agent_command(*arguments):
    command = [sys.executable, "-m", "gridseam_cli", "agent", *arguments]
    return subprocess.run(command, capture_output=True, text=True, timeout=300, check=False)


def test_the_defaults_are_loopback_and_a_state_folder_beside_the_file(config):
    settings = load_settings(config)
    assert (settings.host, settings.state_dir) == ("127.0.0.1", config.parent / "f1.state")
    assert TOKEN not in repr(settings) + settings.model_dump_json()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_files_as_windows_saves_them(config, encoding):
    (config.parent / "token.txt").write_text(f" {TOKEN}\r\n", encoding=encoding)
    text = GOOD.replace(f'token = "{TOKEN}"', "token_file = '.\\token.txt'")
    config.write_text(text, encoding=encoding, newline="\r\n")
    assert load_settings(config).token.get_secret_value() == TOKEN


def test_the_environment_wins_over_the_file_and_a_flag_over_both(config, monkeypatch):
    (config.parent / "other").write_text(TOKEN + "other\n")
    monkeypatch.setenv("GRIDSEAM_AGENT_TOKEN_FILE", str(config.parent / "other"))
    monkeypatch.setenv("GRIDSEAM_AGENT_PORT", "8700")
    monkeypatch.setenv("GRIDSEAM_AGENT_BOUNDARY_BUSES", "[5]")
    settings = load_settings(config)
    assert (settings.token.get_secret_value(), settings.port) == (TOKEN + "other", 8700)
    assert settings.policy("").boundary_buses == {5}
    assert load_settings(config, port=8701).port == 8701


def test_the_environment_alone_is_enough(monkeypatch):
    keys = {"NAME": "f1", "KIND": "area", "COORDINATOR": "https://c.example", "TOKEN": TOKEN}
    for key, value in (keys | {"MODEL": '{"case": "north.m"}'}).items():
        monkeypatch.setenv(f"GRIDSEAM_AGENT_{key}", value)
    with pytest.raises(InputError, match="GRIDSEAM_AGENT_STATE_DIR"):
        load_settings(None)
    monkeypatch.setenv("GRIDSEAM_AGENT_STATE_DIR", "state")
    assert (load_settings(None).model.case, load_settings(None).state_dir) == ("north.m", Path("state"))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("coordinator =", "cordinator =", "did you mean `coordinator`"),
        ("http://127.0.0.1", "http://c.example", "allow_plain_http"),
        ("http://127.0.0.1:8600", "c.example:8600", "https://HOST:PORT"),
        ("[model]", 'host = "0.0.0.0"\n[model]', "tls_cert"),
        ("[model]", 'token_file = "t"\n[model]', "both set"),
        ("[model]", f'operator_token = "{TOKEN}"\n[model]', "choose another"),
        ("[model]\n", "", "under [model]"),
        ("[model]\n", "[model]\nport = 8601\n", "above [model]"),
        (TOKEN, TOKEN[:20], "whole token"),
        (TOKEN, TOKEN + " x", "whole token"),
        (f'token = "{TOKEN}"', "", "gridseam admin register"),
        (f'"{TOKEN}"', TOKEN, "double quotes"),
        ('"feeder"', '"tso"', "'area' or 'feeder'"),
    ],
)
def test_a_fault_is_named_with_its_remedy_and_without_the_token(config, old, new, words):
    config.write_text(GOOD.replace(old, new))
    with pytest.raises(InputError) as raised:
        load_settings(config)
    assert words in str(raised.value)
    assert TOKEN[:20] not in str(raised.value)


def test_check_prints_the_settings_without_secrets(config):
    done = agent_command("check", "--config", config)
    assert json.loads(done.stdout)["model"]["case"] == "gridseam:feeder13"
    assert TOKEN not in done.stdout


@pytest.mark.parametrize("command", ["check", "serve"])
def test_a_missing_case_ends_with_code_2(config, command):
    config.write_text(GOOD.replace("gridseam:feeder13", "lost.m"))
    done = agent_command(command, "--config", config)
    assert (done.returncode, "lost.m" in done.stderr, "Traceback" in done.stderr) == (2, True, False)
