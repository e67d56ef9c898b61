"""Put a file in its place once it is complete."""

from __future__ import annotations

import contextlib
import os
import uuid
from collections.abc import Iterator

from dem_spark.errors import DemError
from dem_spark.files.location import Location
from dem_spark.files.temporary import temporary_folder
from dem_spark.stopping import Undo


def check_free(target: Location, overwrite: bool) -> None:
    entry = target.entry()
    if entry and entry.is_dir:
        raise DemError(f"{target} is a folder. Name a file.")
    if entry and not overwrite:
        raise DemError(f"{target} exists. Add --overwrite to replace it, or choose another name.")


@contextlib.contextmanager
def replacing(target: Location, overwrite: bool) -> Iterator[str]:
    """Gives a local path to write to. An object store shows an upload only once it is whole."""
    renames = not target.scheme and not target.on_databricks_mount
    draft = (target.parent if renames else temporary_folder()) / f".dem-export-{uuid.uuid4().hex}"
    draft.parent.make_folder()
    remove_draft = Undo(draft.remove)
    try:
        yield draft.path
        check_free(target, overwrite)  # again, since a long export leaves time to save one there
        if renames:
            os.replace(draft.path, target.path)
        else:
            draft.copy_to(target)
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else "the write failed"
        raise DemError(
            f"Cannot write {target}: {reason}. Check the folder's permissions and the free space, "
            "also of the temporary folder."
        ) from None
    finally:
        with contextlib.suppress(DemError):
            remove_draft()
