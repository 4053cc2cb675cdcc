"""The errors of `qna` and `qna-by-class` in the waits by class, on 100 random networks.

The method was developed on the networks of seeds 0 to 79, and is judged on those of seeds 1000 to 1099.
By default this reads the stored simulations. `--simulate` runs them afresh, in about ten minutes of CPU,
and `--store` then replaces the stored ones.
"""

import argparse
from pathlib import Path

import pandas as pd

from qlib.papers import qna

SEEDS = range(1000, 1100)
EVENTS = 5e7
STORED = Path(qna.__file__).parent / "data" / "qna_held_out.csv"


def store(reference: pd.DataFrame) -> None:
    source = f"# Not from the thesis: our simulations, {EVENTS:,.0f} events a network, by benchmarks/qna_accuracy.py.\n"
    STORED.write_text(source + reference.to_csv(float_format="%.5g", lineterminator="\n"), encoding="utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--simulate", action="store_true", help="simulate the networks afresh")
    parser.add_argument("--store", action="store_true", help="simulate, and replace the stored waits")
    options = parser.parse_args()
    if options.simulate or options.store:
        reference = pd.concat({seed: qna.simulated_waits(seed, EVENTS) for seed in SEEDS}, names=["seed"])
    else:
        reference = qna.held_out_waits()
    if options.store:
        store(reference)

    errors = pd.DataFrame({method: qna.relative_errors(method, reference).abs() for method in ("qna", "qna-by-class")})
    summary = pd.DataFrame({"mean": errors.mean(), "95th percentile": errors.quantile(0.95), "largest": errors.max()})
    summary.loc["ratio"] = summary.loc["qna-by-class"] / summary.loc["qna"]
    print(f"Relative error in {len(errors):,} waits, in per cent\n{summary.to_string(float_format='%.2f')}")
    print(f"Mean half-width of the simulations: {(reference['half_width'] / reference['mean_wait']).mean():.2%}")


if __name__ == "__main__":
    main()
