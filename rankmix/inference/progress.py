"""Progress bars for long work. They show on a terminal, and only after a second has passed."""

from typing import Any

from tqdm import tqdm


def progress(label: str, total: int | None = None, unit: str = "step") -> Any:
    return tqdm(desc=label, total=total, unit=unit, delay=1.0, leave=False, disable=None)
