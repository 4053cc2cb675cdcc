"""Each paper's example models and printed tables. Printed values are for comparison, never a solver's input."""

from importlib.resources import files
from typing import Any

import pandas as pd


def printed(name: str, **options: Any) -> pd.DataFrame:
    """The table `data/<name>.csv`, exactly as its paper prints it. `options` go to `pandas.read_csv`."""
    with files(__name__).joinpath("data", f"{name}.csv").open(encoding="utf-8") as file:
        return pd.read_csv(file, comment="#", **options)
