"""The column `dem_file`, which the files get only if the study names it."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace

from dem_spark.reading.formats.decoded import InputFile
from dem_spark.reading.where.syntax import parse
from dem_spark.study.definition import FILE_COLUMN, Study
from dem_spark.study.words import positions


def with_names(files: list[InputFile], study: Study) -> list[InputFile]:
    """Files of one name are told apart by as many of their folders as it takes."""
    if not positions(FILE_COLUMN, (*study.columns, *parse(study.where).names)):
        return files
    alike = defaultdict(list)
    for file in files:
        alike[file.location.name].append(file)
    names: dict[InputFile, str] = {}
    for own in alike.values():
        depth = 1
        while len({_end(file, depth) for file in own}) < len(own):
            depth += 1
        names |= {file: _end(file, depth) for file in own}
    return [replace(file, name=names[file]) for file in files]


def _end(file: InputFile, depth: int) -> str:
    return "/".join(str(file.location).split("/")[-depth:])
