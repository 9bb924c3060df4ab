"""What every result shares: it is immutable, and shows itself as text, HTML and JSON."""

import dataclasses
import html
import math
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

Block: TypeAlias = str | pd.DataFrame


class Text(str):
    """Text that a prompt or a notebook shows as it is, without quotes."""

    def __repr__(self) -> str:
        return str(self)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Displayed:
    """A frozen dataclass that describes itself as a list of sentences and tables."""

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            _freeze(getattr(self, field.name))

    def _blocks(self) -> list[Block]:
        raise NotImplementedError

    def summary(self) -> str:
        """A readable account, with item names."""
        return Text("\n\n".join(b if isinstance(b, str) else table_text(b) for b in self._blocks()))

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return "\n".join(map(block_html, self._blocks()))


def _freeze(value: Any) -> None:
    if isinstance(value, np.ndarray):
        value.flags.writeable = False
    elif isinstance(value, Mapping | tuple):
        for part in value.values() if isinstance(value, Mapping) else value:
            _freeze(part)


def _number(value: float) -> str:
    if abs(value) >= 1000:
        return f"{value:.1f}"
    return f"{value:.2g}" if 0 < abs(value) < 1e-3 else f"{value:.3f}"


def _cell_text(value: object) -> str:
    if value != value:  # NaN
        return ""
    return _number(value) if isinstance(value, float) else str(value)


def _shows_index(table: pd.DataFrame) -> bool:
    return not isinstance(table.index, pd.RangeIndex) or table.index.name is not None


def table_text(table: pd.DataFrame) -> str:
    """Numbers to the right and text to the left, which pandas cannot mix."""
    columns = []
    if _shows_index(table):
        columns.append(([str(table.index.name or ""), *map(str, table.index)], str.ljust))
    for name, values in table.items():
        cells = map(_cell_text, values.fillna(np.nan))
        columns.append(([str(name), *cells], str.rjust if values.dtype.kind in "iuf" else str.ljust))
    aligned = []
    for texts, justify in columns:
        width = max(map(len, texts))
        aligned.append([justify(text, width) for text in texts])
    return "\n".join("  ".join(line).rstrip() for line in zip(*aligned, strict=True))


def block_html(block: Block) -> str:
    if isinstance(block, str):
        return "<p>" + html.escape(block).replace("\n", "<br>") + "</p>"
    with pd.option_context("display.max_colwidth", None):
        return block.to_html(index=_shows_index(block), float_format=_number, na_rep="", border=0)


def plain(value: Any) -> Any:
    """The same content in the types of strict JSON. Infinities and NaN become None."""
    if isinstance(value, pd.DataFrame):
        return plain(value.to_dict("records"))
    if isinstance(value, Mapping | pd.Series):
        return {str(key): plain(part) for key, part in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(part) for part in value]
    return None if value is pd.NA or (isinstance(value, float) and not math.isfinite(value)) else value
