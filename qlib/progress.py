"""The one progress bar."""

import os
import sys
from typing import Any

from tqdm import tqdm


def progress_bar(total: float, label: str, **options: Any) -> tqdm:
    """A bar that appears only if the work outlasts two seconds, and never when QLIB_QUIET is set."""
    watched = "ipykernel" in sys.modules or sys.stderr.isatty()
    silent = bool(os.environ.get("QLIB_QUIET")) or not watched
    layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    return tqdm(total=total, desc=label, delay=2, leave=False, disable=silent, bar_format=layout, **options)
