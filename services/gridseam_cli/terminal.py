"""The two output streams. Results go to standard output; progress and errors to standard error."""

import json
import sys
from typing import Any

from rich.console import Console

# Names come from users' files, so nothing printed is read as markup.
out = Console(markup=False, emoji=False, highlight=False)
err = Console(markup=False, emoji=False, highlight=False, stderr=True)


def print_json(document: Any) -> None:
    """Write one JSON document, in ASCII so that it survives any console encoding."""
    sys.stdout.write(json.dumps(document, allow_nan=False) + "\n")


def print_error(message: str) -> None:
    err.print("Error:", style="bold red", end=" ")
    err.print(message, soft_wrap=True)
