"""One log on standard error: readable on a terminal, JSON lines anywhere else."""

from __future__ import annotations

import asyncio
import atexit
import logging
import os
import sys
import time
from collections import deque
from contextlib import suppress
from functools import lru_cache
from typing import Any, TextIO

import orjson
import structlog
from aiohttp.http import HttpProcessingError
from structlog.typing import EventDict, Processor
from twisted.logger import STDLibLogObserver, globalLogBeginner

from gateway.config.model import LogSettings

_PRIORITIES = {"debug": 7, "info": 6, "warning": 4, "critical": 2}  # syslog's; an error is 3


class _Output:
    """Lines are written together at the end of each turn of the loop, in one system call."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self._lines: deque[bytes] = deque()
        atexit.register(self._write)

    def msg(self, line: bytes | str) -> None:
        self._lines.append(line if isinstance(line, bytes) else line.encode(errors="replace"))
        try:
            loop = asyncio.get_running_loop()
        except RuntimeError:
            self._write()
        else:
            loop.call_soon(self._write)

    debug = info = warning = error = critical = exception = msg

    def _write(self) -> None:
        # A log that cannot be written, on a full disk say, must not fail the request.
        if self._lines:
            with suppress(OSError, ValueError, IndexError):
                lines = [self._lines.popleft() for _ in range(len(self._lines))]
                self._stream.buffer.write(b"\n".join(lines) + b"\n")
                self._stream.buffer.flush()


class _FromLibraries(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        error = record.exc_info[1] if record.exc_info else None
        log = structlog.get_logger().bind(logger=record.name)
        if isinstance(error, HttpProcessingError):  # its text quotes the request, headers and all
            log.info("malformed HTTP request")
        else:
            extra = {"exc_info": error} if error else {}
            log.log(min(record.levelno // 10 * 10, logging.ERROR), record.getMessage(), **extra)


def configure(settings: LogSettings, stream: TextIO | None = None) -> None:
    stream = stream or sys.stderr
    level = logging.getLevelNamesMapping()[settings.level.upper()]
    terminal = stream.isatty()
    readable = settings.format == "console" or (settings.format == "auto" and terminal)
    # Only the plain traceback: the richer ones show local variables, and so passwords.
    renderer: Processor = (
        structlog.dev.ConsoleRenderer(
            colors=terminal, exception_formatter=structlog.dev.plain_traceback
        )
        if readable
        else _json
    )
    processors = [structlog.contextvars.merge_contextvars, _stamp, renderer]
    if _is_journal(stream):
        processors.append(_with_priority)
    output = _Output(stream)
    structlog.configure(
        processors=processors,
        wrapper_class=structlog.make_filtering_bound_logger(level),
        logger_factory=lambda *_: output,
        cache_logger_on_first_use=True,
    )
    logging.basicConfig(handlers=[_FromLibraries()], level=logging.WARNING, force=True)
    logging.getLogger("sip2").setLevel(level)
    twisted: Any = STDLibLogObserver()
    globalLogBeginner.beginLoggingTo([twisted], redirectStandardIO=False)


def _is_journal(stream: TextIO) -> bool:
    """The variable is inherited, so it counts only if it describes this very stream."""
    try:
        found = os.fstat(stream.fileno())
    except (OSError, ValueError):
        return False
    return os.environ.get("JOURNAL_STREAM") == f"{found.st_dev}:{found.st_ino}"


def _with_priority(_logger: Any, level: str, rendered: Any) -> bytes:
    """The journal takes a line's priority from a prefix, which it removes."""
    text: bytes = rendered if isinstance(rendered, bytes) else rendered.encode(errors="replace")
    prefix = b"<%d>" % _PRIORITIES.get(level, 3)
    return prefix + text.replace(b"\n", b"\n" + prefix)


@lru_cache(maxsize=1)
def _second(second: int) -> str:
    return time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime(second))


def _stamp(_logger: Any, level: str, event: EventDict) -> EventDict:
    now = time.time()
    event["timestamp"] = f"{_second(int(now))}.{int(now % 1 * 1000):03}Z"
    event["level"] = "error" if level == "exception" else level
    return event


def _json(logger: Any, level: str, event: EventDict) -> bytes:
    if "exc_info" in event:
        event = structlog.processors.format_exc_info(logger, level, event)
    try:
        return orjson.dumps(event, default=repr)
    except orjson.JSONEncodeError:  # text that is not valid Unicode
        return orjson.dumps({name: ascii(value) for name, value in event.items()})
