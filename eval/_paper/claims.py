"""The paper's claims. Each has a rule, which says what is checked, and a function that makes those checks."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from statistics import fmean

import numpy as np
from numpy.typing import NDArray

from mec_gym.eval._episode.episode import BUDGET_TOLERANCE
from mec_gym.eval._paper.design import BASELINES, CA, DA
from mec_gym.eval._paper.evidence import Evidence, Missing, last_stretch
from mec_gym.eval._paper.results import Claim
from mec_gym.eval._report.run_tables import percent
from mec_gym.eval._results.console import number, signed
from mec_gym.eval._results.intervals import Difference, difference
from mec_gym.eval._results.results import Group, running_mean

_BOTH = {"CA": CA, "DA": DA}

BySeed = dict[int, float]
Check = bool | None  # None: the confidence interval does not tell
Finding = tuple[str, Sequence[Check]]  # what was measured, in words, and the checks


def verdict(checks: Sequence[Check]) -> str:
    """Combine a claim's checks."""
    passed = sum(check is not None and bool(check) for check in checks)
    failed = sum(check is not None and not check for check in checks)
    if failed:
        return "partly" if passed else "does not hold"
    return "holds" if passed == len(checks) else "inconclusive"


def judge(evidence: Evidence) -> list[Claim]:
    """Measure every claim."""
    claims = []
    for name, statement, rule, measure in _CLAIMS:
        try:
            with np.errstate(all="ignore"):
                measured, checks = measure(evidence)
            claims.append(Claim(name, statement, rule, measured, verdict(checks)))
        except Missing as missing:
            claims.append(Claim(name, statement, rule, f"Nothing: {missing}.", "not measured"))
    return claims


_CLAIMS: list[tuple[str, str, str, Callable[[Evidence], Finding]]] = []


def _claim(name: str, statement: str, rule: str) -> Callable[[Callable[[Evidence], Finding]], None]:
    return lambda measure: _CLAIMS.append((name, statement, rule, measure))


@_claim(
    "gain",
    "CA and DA cut latency by 8% to 56% against the six baselines.",
    "For each at the scenario's V, and for DA with V=auto, the least gain is within 3 points of 8%, and the "
    "greatest within 3 of 56%.",
)
def _(evidence: Evidence) -> Finding:
    words, checks = [], []
    for name, label in {**_BOTH, "DA with V=auto": f"{DA}:V=auto"}.items():
        gains = [1 - _ratio(_latency(evidence.agent(label)), _latency(evidence.agent(other))) for other in BASELINES]
        least, most = min(gains), max(gains)
        words.append(f"{name} {percent(least)} to {percent(most)}, spending {_spent(evidence.agent(label))} of budget")
        checks += [abs(least - 0.08) <= 0.03, abs(most - 0.56) <= 0.03]
    return _sentence(words), checks


@_claim(
    "latency-falls",
    "Latency falls as V grows.",
    "For each, latency at the largest V is below that at the smallest, and no step up in V raises it.",
)
def _(evidence: Evidence) -> Finding:
    words, checks = [], []
    for name, label in _BOTH.items():
        series = evidence.series("V", label)
        first, last = series[0], series[-1]
        checks.append(_falls([{each.seed: each.episode.latency for each in group.records} for group in series]))
        latencies = f"{number(_latency(first))} to {number(_latency(last))} s"
        words.append(f"{name} {latencies}, as spending goes from {_spent(first)} to {_spent(last)} of budget")
    return f"{_from_to(series)}: {_sentence(words)}", checks


@_claim(
    "queue-linear",
    "The mean queue grows linearly in V.",
    "For each, a rising line fits with R² of 0.95 or more; and the slope between the two largest V is within 25% of "
    "the slope from the smallest V to the scenario's.",
)
def _(evidence: Evidence) -> Finding:
    def slope(low: Group, high: Group) -> float:
        return _ratio(high.row["queue"] - low.row["queue"], high.vary["V"] - low.vary["V"])

    words, checks = [], []
    for name, label in _BOTH.items():
        series = evidence.series("V", label)
        fit = np.corrcoef([group.vary["V"] for group in series], [group.row["queue"] for group in series])[0, 1]
        early, late = slope(series[0], evidence.at_own_v(label)), slope(*series[-2:])
        checks += [fit > 0 and fit**2 >= 0.95, abs(_ratio(late, early) - 1) <= 0.25]
        words.append(f"{name} R² {fit**2:.3f}, slope {number(early)} at small V and {number(late)} at large")
    return _sentence(words), checks


@_claim(
    "cost-converges",
    "The mean cost converges to the budget, at any V.",
    "For each and at every V, the mean so far ends within budget, or nearer to it than it was half-way; and up to the "
    "scenario's V, the last quarter of the episode spends within 2% of the budget.",
)
def _(evidence: Evidence) -> Finding:
    budget = evidence.network.budget

    def closes_in(group: Group) -> bool:
        mean = running_mean(group.curve("cost"))
        return bool(mean[-1] <= BUDGET_TOLERANCE * budget or mean[-1] < mean[len(mean) // 2])

    def last_quarter(group: Group) -> float:
        return float(np.array_split(group.curve("cost"), 4)[-1].mean()) / budget

    words, checks = [], []
    for name, label in _BOTH.items():
        series, own = evidence.series("V", label), evidence.at_own_v(label)
        moderate = series[: series.index(own) + 1]
        checks += [all(map(closes_in, series)), all(abs(last_quarter(group) - 1) <= 0.02 for group in moderate)]
        words += [
            f"{name} at V = {group.vary['V']:g}: {_spent(group)} and {percent(last_quarter(group))}"
            for group in (own, series[-1])
        ]
    return f"Share of budget spent in all, and in the last quarter. {_sentence(words)}", checks


@_claim("budget-half", "The budget is about half of what always-migrate spends.", "It is 40% to 60% of it.")
def _(evidence: Evidence) -> Finding:
    cost = evidence.agent("always-migrate").row["cost"]
    share = _ratio(evidence.network.budget, cost)
    words = f"{percent(share)}: {number(evidence.network.budget)} against {number(cost)} per slot."
    return words, [0.4 <= share <= 0.6]


@_claim("two-thirds", "Always-migrate uses about two thirds of the nodes.", "It uses 60% to 73% of them.")
def _(evidence: Evidence) -> Finding:
    used, nodes = float(evidence.agent("always-migrate").curve("nodes_in_use").mean()), evidence.network.nodes
    return f"{percent(used / nodes)}: {number(used)} of {nodes:,} nodes per slot.", [0.6 <= used / nodes <= 0.73]


@_claim("gk-ahead", "GK, which moves the worst-off first, is ahead of GRK.", "GK's latency is below GRK's.")
def _(evidence: Evidence) -> Finding:
    gap = difference(evidence.agent("gk").records, evidence.agent("grk").records, "latency")
    return f"GK minus GRK: {signed(gap.mean, gap.half_width)} s, from {number(gap.base)} s.", [gap.is_lower]


@_claim("ca-queue", "At large V, CA's queue is shorter than DA's.", "At the largest V, CA's mean queue is below DA's.")
def _(evidence: Evidence) -> Finding:
    central, distributed = (evidence.series("V", label)[-1] for label in (CA, DA))
    gap = difference(central.records, distributed.records, "queue")
    words = f"CA minus DA at V = {central.vary['V']:g}: {signed(gap.mean, gap.half_width)}, from {number(gap.base)}."
    return words, [gap.is_lower]


@_claim(
    "steadier-queue",
    "A large V narrows the fluctuation of CA's queue.",
    "Over the last tenth of the episode, the standard deviation of Q about its straight-line trend is lower at the "
    "largest V than at the smallest, and no step up in V raises it.",
)
def _(evidence: Evidence) -> Finding:
    def swing(queue: NDArray[np.float64]) -> float:
        slots = np.arange(len(stretch := last_stretch(queue)))
        return float(np.std(stretch - np.polyval(np.polyfit(slots, stretch, 1), slots)))

    series = evidence.series("V", CA)
    swings = _by_seed(swing, series, "queue")
    shares = [_ratio(fmean(swings[end].values()), last_stretch(series[end].curve("queue")).mean()) for end in (0, -1)]
    first, last = map(percent, shares)
    return f"{_at_each(series)}: {_means(swings)}. As a share of Q, from {first} to {last}.", [_falls(swings)]


@_claim(
    "tighter-latency",
    "A large V draws latency closer to its median.",
    "For each, the interquartile range of the slots' mean latencies is lower at the largest V than at the smallest, "
    "and no step up in V raises it.",
)
def _(evidence: Evidence) -> Finding:
    def spread(latency: NDArray[np.float64]) -> float:
        return float(np.quantile(latency, 0.75) - np.quantile(latency, 0.25))

    words, checks = [], []
    for name, label in _BOTH.items():
        series = evidence.series("V", label)
        spreads = _by_seed(spread, series, "latency")
        words.append(f"{name} {_means(spreads)} s")
        checks.append(_falls(spreads))
    return f"{_at_each(series)}: {_sentence(words)}", checks


@_claim(
    "da-faster",
    "DA decides faster than CA.",
    "At each density DA's time a decision is below CA's. This one depends on the machine and on its load.",
)
def _(evidence: Evidence) -> Finding:
    pairs = list(zip(evidence.series("density", DA), evidence.series("density", CA), strict=True))
    words = [
        f"{da.vary['users']:,} users: DA {da.row['decision_ms']:.3f} ms, CA {ca.row['decision_ms']:.3f} ms"
        for da, ca in dict.fromkeys([pairs[0], pairs[-1]])
    ]
    return _sentence(words), [difference(da.records, ca.records, "decision_ms").is_lower for da, ca in pairs]


@_claim(
    "budget-widens",
    "A larger budget widens the lead of CA and DA over GK and FMeC.",
    "For each of the four pairs, the gain at the largest budget is above that at the smallest.",
)
def _(evidence: Evidence) -> Finding:
    def gains(group: Group, rival: Group) -> BySeed:
        pairs = zip(group.records, rival.records, strict=True)
        return {own.seed: 1 - _ratio(own.episode.latency, other.episode.latency) for own, other in pairs}

    words, checks = [], []
    for name, label in _BOTH.items():
        for rival, other in (("GK", "gk"), ("FMeC", "fmec")):
            ours, theirs = evidence.series("budget", label), evidence.series("budget", other)
            fall = Difference.of_runs([gains(ours[0], theirs[0])], [gains(ours[-1], theirs[-1])])
            words.append(f"{name} over {rival} {percent(fall.base + fall.mean)} to {percent(fall.base)}")
            checks.append(fall.is_lower)
    return f"{_from_to(ours)}: {_sentence(words)}", checks


@_claim(
    "comm-flat",
    "Communication delay does not depend on the number of users.",
    "For each, it is within 10% at the highest density of what it is at the lowest.",
)
def _(evidence: Evidence) -> Finding:
    words, checks = [], []
    for name, label in _BOTH.items():
        if len(series := evidence.series("density", label)) < 2:
            raise Missing("only one density was run")
        sparse, dense = series[0].row["comm_delay"], series[-1].row["comm_delay"]
        words.append(f"{name} {number(sparse)} to {number(dense)} s")
        checks.append(abs(dense - sparse) <= 0.1 * sparse)
    return f"{_from_to(series)}: {_sentence(words)}", checks


def _latency(group: Group) -> float:
    return float(group.row["latency"])


def _spent(group: Group) -> str:
    return percent(group.row["cost"] / group.row["budget"])


def _ratio(above: float, below: float) -> float:
    return float(np.divide(above, below))


def _by_seed(statistic: Callable[[NDArray[np.float64]], float], series: Sequence[Group], curve: str) -> list[BySeed]:
    return [{each.seed: statistic(each.episode.curves[curve]) for each in group.records} for group in series]


def _falls(points: Sequence[BySeed]) -> Check:
    """The ends alone would pass a figure that dips and then climbs, so a clear rise on the way fails it."""
    if any(Difference.of_runs([before], [after]).is_lower for before, after in pairwise(points)):
        return False
    return Difference.of_runs([points[-1]], [points[0]]).is_lower


def _means(points: Sequence[BySeed]) -> str:
    return ", ".join(number(fmean(point.values())) for point in points)


def _at_each(series: Sequence[Group]) -> str:
    return "At V = " + ", ".join(f"{group.vary['V']:g}" for group in series)


def _from_to(series: Sequence[Group]) -> str:
    [key] = series[0].vary
    return f"From {key} = {series[0].vary[key]:g} to {series[-1].vary[key]:g}"


def _sentence(words: Sequence[str]) -> str:
    return "; ".join(words) + "."
