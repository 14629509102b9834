"""Log lines, for people or for machines."""

import json
import logging
import sys
from datetime import UTC, datetime


class _Readable(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        level = "" if record.levelno <= logging.INFO else f"{record.levelname.lower()}: "
        return f"{self.formatTime(record, '%H:%M:%S')} {level}{printable(record.getMessage())}"


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "message": record.getMessage(),
        }
        extras = {key: getattr(record, key, None) for key in ("kind", "agent", "round", "result")}
        return json.dumps(line | {key: value for key, value in extras.items() if value is not None})


def printable(text: str) -> str:
    """Words from devices and peers must not steer the terminal."""
    return "".join(character if character.isprintable() else " " for character in text)


def start_logging(as_json: bool, handler: logging.Handler | None = None) -> None:
    handler = handler or logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Json() if as_json else _Readable())
    logger = logging.getLogger("gradless")
    logger.handlers, logger.propagate = [handler], False
    logger.setLevel(logging.INFO)
