"""What a file holds, once it is unpacked and decoded."""

from typing import NamedTuple


class Content(NamedTuple):
    data: bytes  # An xlsx archive, or UTF-8 text with one kind of line end.
    suffix: str  # Of the unpacked file's name, in lower case and with its dot.
    is_workbook: bool = False
    encoding_guessed: bool = False
