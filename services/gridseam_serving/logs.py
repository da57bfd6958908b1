"""Logs as one JSON object to a line, on standard error."""

import json
import logging
import re
import sys
from datetime import UTC, datetime

_STANDARD = {*vars(logging.makeLogRecord({})), "message", "asctime", "color_message"}
# No code logs a secret. This catches one that arrives inside a library's error message.
_SECRETS = re.compile(r"gridseam_[\w-]{43}|whsec_[\w+/=]+|(?<=Bearer )[\w.~+/=-]{16,}|(?<=://)[^/\s\"]+(?=@)")


class JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "event": record.getMessage(),
        }
        line |= {key: value for key, value in vars(record).items() if key not in _STANDARD}
        if record.exc_info:
            line["exception"] = self.formatException(record.exc_info)
        return _SECRETS.sub("[secret]", json.dumps(line, default=str))


def configure_logs(level: str = "info") -> None:
    """`level` applies to gridseam. Libraries log only warnings: below that they print headers and rows."""
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(JsonFormatter())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.captureWarnings(True)
    for package in ("", "_agent", "_cli", "_coordinator", "_serving"):
        logging.getLogger(f"gridseam{package}").setLevel(level.upper())
