"""The runner behind every tutorial's test must itself be able to fail."""

import socket

import pytest

from tests.support.docs import free_port, run_page


def run(tmp_path, text, **options):
    (tmp_path / "page.md").write_text(text)
    return run_page(tmp_path / "page.md", tmp_path, **options)


def test_blocks_share_files_and_variables(tmp_path):
    page = (
        '```toml title="in/a.toml"\nx = 41\n```\n```sh\nNAME=in/a.toml\n```\n```python\nx = 1\n```\n'
        "```sh\ncat $NAME\n```\n<!-- output -->\n```text\nx ... 41\n```\n```python\nprint(x + 1)\n```\n"
        "<!-- not run: it fails -->\n```sh\nfalse\n```\n<!-- exit 3 -->\n```sh\nsh -c 'exit 3'\ntrue\n```\n"
    )
    assert run(tmp_path, page) == ["", "", "x = 41\n", "2\n", ""]


@pytest.mark.parametrize(
    "page",
    [
        "```sh\nfalse\ntrue\n```\n",
        "```sh\nfalse | cat\n```\n",
        "```python\n1 / 0\n```\n",
        "<!-- exit 3 -->\n```sh\ntrue\n```\n",
        "```sh\necho 1\n```\n<!-- output -->\n```text\n2\n```\n",
        "No blocks.\n",
    ],
)
def test_a_broken_page_fails(tmp_path, page):
    with pytest.raises(AssertionError, match=r"page\.md"):
        run(tmp_path, page)


def test_a_server_runs_until_the_page_ends(tmp_path):
    port = free_port()
    page = (
        "<!-- serves http://127.0.0.1:8000 -->\n```sh\npython -m http.server -b 127.0.0.1 8000\n```\n"
        "```sh\ncurl -sS http://127.0.0.1:8000/\n```\n"
    )
    assert "page.md" in run(tmp_path, page, replace={"8000": port})[1]
    with socket.socket() as probe:
        assert probe.connect_ex(("127.0.0.1", port)) != 0
