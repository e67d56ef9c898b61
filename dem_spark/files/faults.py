"""Why a store failed, and how long it is given to recover.

The clients' messages can hold signed addresses, so only their error codes are passed on.
"""

from __future__ import annotations

import contextlib
import enum
import re
import threading
import time
from collections.abc import Callable, Iterator
from concurrent import futures
from typing import TypeVar

import pyarrow as pa

from dem_spark.errors import DemError

T = TypeVar("T")

PAUSES = (1.0, 2.0)  # between tries; each client also repeats a request a few times by itself
ANSWER_SECONDS = 35.0
CLIENT_ERRORS = (OSError, pa.ArrowException)

_CODE = re.compile(
    r"AWS Error ([A-Z_]+(?: \(HTTP status \d+\))?)|::Status\(([A-Z_]+):"
    r"|Azure Error: (\[\w*\] \d{3})"
)
_REFUSED_CODE = re.compile(r"DENIED|UNAUTHENTICATED|ACCESS_KEY|SIGNATURE|TOKEN|\b40[13]\b")
_NO_LOGIN = re.compile(r"OAuth2|[a-z]Credential\b|AccessControlException")
_MISSING_CODE = re.compile(r"NO_SUCH_|NOT_FOUND|\b404\b")
_LASTING_CODE = re.compile(r"INVALID_ARGUMENT|\b(30\d|40[0256]|501)\b")
_UNFINISHED = re.compile(r"closed by the server|waiting for socket|reading from network socket")


class MissingError(DemError):
    """The file is not there."""


class UnreachableError(DemError):
    """The store did not answer, so nothing is known about the file."""


class Cause(enum.Enum):
    MISSING = enum.auto()
    REFUSED = enum.auto()
    REJECTED = enum.auto()  # the request itself is wrong
    PASSING = enum.auto()


def code_of(error: BaseException) -> str:
    coded = _CODE.search(str(error))
    return re.sub(r"[][()]", "", coded[coded.lastindex or 0]).strip() if coded else ""


def cause_of(error: BaseException) -> Cause:
    code, text = code_of(error), str(error)
    no_bucket = re.search(r"^Bucket '.*' not found", text)
    if isinstance(error, FileNotFoundError) or _MISSING_CODE.search(code) or no_bucket:
        return Cause.MISSING
    if isinstance(error, PermissionError) or _REFUSED_CODE.search(code) or _NO_LOGIN.search(text):
        return Cause.REFUSED
    if isinstance(error, (ValueError, NotImplementedError)) or _LASTING_CODE.search(code):
        return Cause.REJECTED
    return Cause.PASSING


def is_unfinished_answer(error: BaseException) -> bool:
    """Whether Azure's client waited for more of an answer until the connection ended."""
    return bool(_UNFINISHED.search(str(error)))


def retried(action: Callable[[], T]) -> T:
    """The action must be one that can be repeated."""
    for pause in PAUSES:
        try:
            return action()
        except CLIENT_ERRORS as error:
            # Google's client also calls it an invalid argument when an answer breaks off.
            if cause_of(error) != Cause.PASSING and code_of(error) != "INVALID_ARGUMENT":
                raise
        time.sleep(pause)
    return action()


def promptly(action: Callable[[], T]) -> T:
    """The clients wait for minutes on a silent server, and a call cannot be cancelled."""
    answer: futures.Future[T] = futures.Future()

    def attempt() -> None:
        try:
            answer.set_result(action())
        except BaseException as error:
            answer.set_exception(error)

    threading.Thread(target=attempt, daemon=True).start()
    if not futures.wait([answer], ANSWER_SECONDS).done:
        raise TimeoutError
    return answer.result()


@contextlib.contextmanager
def unless_closed() -> Iterator[None]:
    """For a look at a folder that we need no right to see. A store that is down still stops us."""
    try:
        yield
    except UnreachableError:
        raise
    except DemError:
        pass
