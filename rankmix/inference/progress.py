"""Progress bars for long work. They show on a terminal, and only after a second has passed."""

from tqdm import tqdm

_DELAY_SECONDS = 1.0  # quick work shows no bar


def progress(label: str, total: int | None = None, unit: str = "step") -> tqdm:
    # To tqdm, `disable=None` means: only on a terminal.
    return tqdm(desc=label, total=total, unit=unit, delay=_DELAY_SECONDS, leave=False, disable=None)
