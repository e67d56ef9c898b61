"""Frames that the caller holds. Sail takes a file that is gone for one with no rows, so we look.

Such a frame carries a mark in its plan, and so does every frame that is derived from it. The mark
keeps the frame's files for as long as any of those plans exists, and has them checked around each
request.
"""

from __future__ import annotations

import contextlib
import itertools
import uuid
import weakref
from collections.abc import Callable, Iterator
from typing import Any

from pyspark.sql import DataFrame

from dem_spark.engine.sail import plans
from dem_spark.errors import DemError
from dem_spark.files.watching import input_changed

_PREFIX = "dem_spark_loan_"


class _Mark(str):
    check: Callable[[], None]
    moment: int


_moments = itertools.count()
_marks: weakref.WeakValueDictionary[str, _Mark] = weakref.WeakValueDictionary()


def marked(frame: DataFrame, check: Callable[[], None]) -> DataFrame:
    """`check` raises if the frame is no longer whole. What it refers to lives as long as it."""
    name = _PREFIX + uuid.uuid4().hex
    mark = _marks[name] = _Mark(name)
    mark.check, mark.moment = check, next(_moments)
    return frame.hint(mark)  # which Sail ignores


class Loans:
    """Checks a request's marks, and keeps those that only the session knows, in views or SQL."""

    def __init__(self) -> None:
        self._views: dict[str, list[_Mark]] = {}
        self._in_sql: set[_Mark] = set()
        self._replaced: dict[str, int] = {}  # The moment of each view's last replacement.

    @contextlib.contextmanager
    def checked(self, request: Any) -> Iterator[None]:
        marks = self._marks_of(request)
        for mark in marks:
            mark.check()
        try:
            yield
        except Exception:
            for mark in marks:
                mark.check()
            raise
        for mark in marks:
            mark.check()
        if view := plans.changed_view(request):
            if view in self._views:
                self._replaced[view] = next(_moments)
            self._views[view] = marks
        elif plans.is_sql(request):
            self._in_sql.update(marks)

    def _marks_of(self, request: Any) -> list[_Mark]:
        if not self._views and _PREFIX.encode() not in request.SerializeToString():
            return []
        marks = []
        for step in plans.steps(request):
            if step.hint.name.startswith(_PREFIX):
                if not (mark := _marks.get(step.hint.name)):
                    raise DemError("This frame's result is gone. Take the table from it anew.")
                self._check_views(step, mark)
                marks.append(mark)
            for view, behind in list(self._views.items()):
                marks += behind if plans.may_read(step, view) else []
        return list(dict.fromkeys(marks))

    def _check_views(self, frame: Any, mark: _Mark) -> None:
        """A plan holds only a view's name, which Sail looks up each time that the plan runs."""
        for view, moment in list(self._replaced.items()):
            if moment > mark.moment and any(plans.may_read(s, view) for s in plans.steps(frame)):
                raise input_changed(f"the view '{view}' was replaced")
