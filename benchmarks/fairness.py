"""Draw the frontier between the mean latency and that of the worst-off, as `fair`'s parameter goes from 0 to 1.

python benchmarks/fairness.py --trace helsinki-1.txt.gz --out docs/img/fairness.png
"""

import argparse
from pathlib import Path

from matplotlib.figure import Figure

from mec_gym import Scenario
from mec_gym.eval import compare, fairness

FAIRNESS = (0, 0.2, 0.45, 0.7, 1)
REFERENCE = "best-response:V=auto"
PANELS = {"latency_p99": "99th percentile of latency (s)", "worst_users": "worst 5% of users (s)"}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--trace", help="by default the paper's city")
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--out", type=Path, default=Path("fairness.png"))
    args = parser.parse_args()
    specs = {f"{value:g}": f"fair:fairness={value}" for value in FAIRNESS}
    results = compare(
        Scenario(trace=args.trace), agents=specs | {REFERENCE: REFERENCE}, seeds=args.seeds, jobs=args.jobs
    )
    table = results.summary.merge(fairness(results)).set_index("label")
    print(table[["latency", *PANELS, "within_budget", "decision_ms"]].to_string(float_format="{:.1f}".format))

    figure, fair = Figure(figsize=(8, 3.2), layout="constrained"), table.loc[list(specs)]
    for axes, (column, name) in zip(figure.subplots(1, 2), PANELS.items(), strict=True):
        axes.plot(fair["latency"], fair[column], "o-", color="#117733", label="fair, by fairness (0 is lookahead)")
        axes.plot(*table.loc[REFERENCE, ["latency", column]], "s", color="#0072b2", label=REFERENCE)
        for label, row in fair.iterrows():
            axes.annotate(label, (row["latency"], row[column]), xytext=(5, 4), textcoords="offset points")
        axes.set(xlabel="mean latency (s)", ylabel=name)
        axes.margins(0.08)
        axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False)
    figure.savefig(args.out, dpi=130)


if __name__ == "__main__":
    main()
