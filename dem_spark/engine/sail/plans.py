"""What a request to Sail reads, and whether it leaves anything in the session."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

from google.protobuf.message import Message
from pyspark.sql.connect import proto

_VIEW = re.compile(
    r"\b(create|alter|drop)\s[\w\s]*?\bview\s+(if\s+(not\s+)?exists\s+)?(?P<name>([\w.]|`[^`]*`)+)",
    re.IGNORECASE,
)


def steps(request: Message) -> Iterator[Any]:
    """Every relation of a plan. An expression holds none, as a subquery's stand beside it."""
    waiting = [request]
    while waiting:
        current = waiting.pop()
        if isinstance(current, proto.Relation):
            yield current
        for field, value in current.ListFields():
            kind = field.message_type
            if kind and kind is not proto.Expression.DESCRIPTOR and not kind.GetOptions().map_entry:
                waiting += [value] if isinstance(value, Message) else value


def may_read(step: Any, view: str) -> bool:
    """In SQL and its parameters, any word that spells the view's name is taken for the view."""
    parameters = (*step.sql.named_arguments.values(), *step.sql.pos_arguments)
    sql = [_VIEW.sub("", step.sql.query), *(value.literal.string for value in parameters)]
    text = step.read.named_table.unparsed_identifier or " ".join(sql)
    return bool(re.search(rf"(?<!\w){re.escape(view)}(?!\w)", text, re.IGNORECASE))


def changed_view(request: Any) -> str:
    """The view that the request creates, replaces or drops."""
    texts = (step.sql.query for step in steps(request)) if is_sql(request) else ()
    names = (statement["name"] for text in texts if (statement := _VIEW.search(text)))
    name = next(names, _command(request).create_dataframe_view.name)
    return str(name).rpartition(".")[2].strip("`").lower()


def is_sql(request: Any) -> bool:
    return bool(_command(request).HasField("sql_command"))


def writes_files(request: Any) -> bool:
    command = _command(request)
    return command.HasField("write_operation") and not command.write_operation.HasField("table")


def leaves_state(request: Any) -> bool:
    """Whether it leaves a view, a table, a function or the like. For SQL, only the answer tells."""
    if request.plan.HasField("command"):
        return not (is_sql(request) or writes_files(request))
    return (request.plan.root.catalog.WhichOneof("cat_type") or "").startswith(("create", "set"))


def ran_a_statement(response: Any) -> bool:
    """Sail hands a query back as it came, and answers any other statement with its rows."""
    return bool(response.sql_command_result.relation.HasField("local_relation"))


def _command(request: Any) -> Any:
    executes = isinstance(request, proto.ExecutePlanRequest)
    return request.plan.command if executes else proto.Command()
