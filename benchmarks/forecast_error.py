"""Draw `receding-horizon`'s latency against the error of its forecast, in the paper's city.

python benchmarks/forecast_error.py --out docs/img/forecast-error.png
"""

import argparse
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from mec_gym import Scenario
from mec_gym.eval import compare

METRES = (0, 150, 300, 600, 1200)
HORIZONS = {2: "#0072b2", 4: "#117733"}
WITHOUT_FORECAST = {"receding-horizon:horizon=1": ("T = 1", "--"), "lookahead": ("lookahead", ":")}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--slots", type=int, default=200)
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--out", type=Path, default=Path("forecast-error.png"))
    args = parser.parse_args()

    def summary(specs, wrappers=()):
        scenario = Scenario(slots=args.slots, wrappers=wrappers)
        return compare(scenario, agents=specs, seeds=args.seeds, jobs=args.jobs).summary.set_index("label")

    specs = {f"T = {horizon}": f"receding-horizon:horizon={horizon}" for horizon in HORIZONS}
    forecast = f"mec_gym.wrappers:Forecast:slots={max(HORIZONS) - 1},metres="
    table = pd.concat({metres: summary(specs, [f"{forecast}{metres}"]) for metres in METRES}, names=["metres"])
    blind = summary({spec: spec for spec in WITHOUT_FORECAST})
    for rows in (table, blind):
        print(rows[["latency", "cost", "within_budget"]].to_string(float_format="{:.1f}".format))

    figure = Figure(figsize=(6, 3.4), layout="constrained")
    axes = figure.subplots()
    for label, colour in zip(specs, HORIZONS.values(), strict=True):
        axes.plot(table["latency"].xs(label, level="label"), "o-", color=colour, label=f"receding-horizon, {label}")
    for spec, (label, style) in WITHOUT_FORECAST.items():
        axes.axhline(blind.loc[spec, "latency"], color="#555555", linestyle=style, label=f"no forecast: {label}")
    axes.set(xlabel="forecast error one slot ahead (m, on each axis)", ylabel="mean latency (s)")
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(frameon=False, loc="outside lower center", ncols=2)
    figure.savefig(args.out, dpi=130)


if __name__ == "__main__":
    main()
