"""What a file knows about a column beyond the text of its cells."""

from dataclasses import dataclass, field


@dataclass
class Notes:
    labels: dict[str, str] = field(default_factory=dict)  # the label of each code
    title: str = ""  # the label of the column itself
    is_duration: bool = False  # whether its numbers are days that were stored as durations
    numbers: set[str] = field(default_factory=set)  # cells stored as numbers, so with a point
    errors: set[str] = field(default_factory=set)  # cells that hold a spreadsheet's error
    shown: dict[str, str] = field(default_factory=dict)  # where a format pads a number: 007
