"""The errors of `qna` and `qna-by-class` in the waits by class, on 100 random networks.

The method was developed on the networks of seeds 0 to 79, and is judged on those of seeds 1000 to 1099.
By default this reads the stored simulations. `--simulate` runs them afresh, in about ten minutes of CPU,
and `--store` then replaces the stored ones. `--variants` takes a minute to try other laws and several servers.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import qlib
from qlib.papers import qna

SEEDS = range(1000, 1100)
EVENTS = 5e7
METHODS = ("qna", "qna-by-class")
# What is changed in a random network, and the values that are drawn for it.
VARIANTS = {
    "service SCVs 0 to 4": ("service", [0, 0.25, 0.5, 0.7, 1, 2, 4]),
    "constant service": ("service", [0]),
    "arrival SCVs 2 to 8": ("arrivals", [2, 4, 8]),
    "arrival SCVs 0 to 0.5": ("arrivals", [0, 0.25, 0.5]),
    "1 to 4 servers": ("servers", [1, 2, 3, 4]),
}
STORED = Path(qna.__file__).parent / "data" / "qna_held_out.csv"


def store(reference: pd.DataFrame) -> None:
    source = f"# Not from the thesis: our simulations, {EVENTS:,.0f} events a network, by benchmarks/qna_accuracy.py.\n"
    STORED.write_text(source + reference.to_csv(float_format="%.5g", lineterminator="\n"), encoding="utf-8")


def variant(seed: int, field: str, choices: list[float]) -> qlib.Network:
    """A random network with other laws or more servers, at the same loads."""
    random, description = np.random.default_rng(seed), qna.random_network(seed).to_dict()
    for station in description["stations"].values():
        if field == "servers":
            station["servers"] = int(random.choice(choices))
            for law in station["service"].values():
                law["mean"] *= station["servers"]
        else:
            for law in station.get(field, {}).values():
                law["scv"] = float(random.choice(choices))
    return qlib.Network(**{key: description[key] for key in ("classes", "stations", "routes")})


def variant_errors(field: str, choices: list[float]) -> pd.DataFrame:
    """Each method's errors on fifteen variants, in per cent."""
    errors = []
    for seed in range(2000, 2015):
        model = variant(seed, field, choices)
        waits = pd.DataFrame({method: qlib.solve(model, method).table["mean_wait"] for method in METHODS})
        errors.append(100 * (waits.div(qna.simulated_waits(model, 5e6, seed)["mean_wait"], axis=0) - 1))
    return pd.concat(errors)


def report(title: str, errors: pd.DataFrame) -> None:
    sizes = errors.abs()
    summary = pd.DataFrame({"mean": sizes.mean(), "95th percentile": sizes.quantile(0.95), "largest": sizes.max()})
    summary.loc["ratio"] = summary.loc["qna-by-class"] / summary.loc["qna"]
    print(f"{title}: error in {len(errors):,} waits, in per cent\n{summary.to_string(float_format='%.2f')}\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--simulate", action="store_true", help="simulate the networks afresh")
    parser.add_argument("--store", action="store_true", help="simulate, and replace the stored waits")
    parser.add_argument("--variants", action="store_true", help="try other laws and several servers instead")
    options = parser.parse_args()
    if options.variants:
        for title, change in VARIANTS.items():
            report(title, variant_errors(*change))
        return
    if options.simulate or options.store:
        waits = {seed: qna.simulated_waits(qna.random_network(seed), EVENTS, seed) for seed in SEEDS}
        reference = pd.concat(waits, names=["seed"])
    else:
        reference = qna.held_out_waits()
    if options.store:
        store(reference)

    report("Held-out networks", pd.DataFrame({method: qna.relative_errors(method, reference) for method in METHODS}))
    print(f"Mean half-width of the simulations: {(reference['half_width'] / reference['mean_wait']).mean():.2%}")


if __name__ == "__main__":
    main()
