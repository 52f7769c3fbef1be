"""A genetic algorithm for each slot's placement."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mec_gym import InputError, Network
from mec_gym.agents import Agent, BudgetPrice, Pacing
from mec_gym.constraints import Deadline

_MOST_GENES, _MOST_GENERATIONS = 100_000_000, 1_000_000  # more would fill the memory


class Population(NamedTuple):
    """A row for each chromosome."""

    genes: NDArray[np.int64]  # each user's node
    user_costs: NDArray[np.float64]  # each user's latency + priced migration cost + priced usage
    costs: NDArray[np.float64]  # their sum; infinite if a node would overfill


class Genetic(Agent):
    """Evolves placements from the present one, towards the least latency + priced cost + priced usage.

    One parent is a survivor and the other a child of the last generation, fit or not, since an unfit child can hold a
    good gene. Crossover takes each gene from the parent in which that user fared better. Every second child mutates,
    which puts some services near their users, or in the cloud. The fittest of survivors and children survive.

    Args:
        network: The scenario's static description.
        population: Chromosomes that survive a generation, and children that they have.
        generations: In each slot.
        mutation: Initial mutations per active user; decays to one mutation per placement in the last generation.
        reach: A mutation takes the user's n-th nearest node, where n is geometric with this mean.
        V: Price each constraint by its virtual queue over this. By default its price is paced.
        aim: The multiple of the budget, and of each limit, to spend; the ranking allows 1.01.
    """

    def __init__(
        self,
        network: Network,
        *,
        population: int = 32,
        generations: int = 15,
        mutation: float = 1.0,
        reach: float = 4.0,
        V: float | None = None,
        aim: float = BudgetPrice.FULL_AIM,
    ) -> None:
        super().__init__(network)
        self.population, self.generations, self.mutation, self.reach = population, generations, mutation, reach
        for name, largest in {"population": _MOST_GENES // network.users, "generations": _MOST_GENERATIONS}.items():
            if not (isinstance(value := getattr(self, name), int | np.integer) and 1 <= value <= largest):
                raise InputError(f"{name!r} should be a whole number from 1, and at most {largest:,}, not {value!r}")
        if not (isinstance(reach, int | float) and 1 <= reach < np.inf):
            raise InputError(f"'reach' should be a number from 1, not {reach!r}")
        if not (isinstance(mutation, int | float) and 0 < mutation <= 1):
            raise InputError(f"'mutation' should be a number above 0 and at most 1, not {mutation!r}")
        self.nearest = network.nearest(network.nodes)
        self.pacing = Pacing(network, BudgetPrice(network, aim=aim), V=V)

    def reset(self, seed: int | None = None) -> None:
        super().reset(seed)
        self.pacing.reset()

    def act(self, obs: Mapping[str, Any]) -> NDArray[np.int64]:
        network, size, users = self.network, self.population, np.arange(self.network.users)
        prices = self.pacing.prices(obs)
        priced = prices["price"] * network.options(obs).cost
        if network.carriers is not None:
            self.nearest = network.nearest(network.nodes, obs)
        active, deadlines = np.flatnonzero(obs["active"]), []
        for constraint, per_excess in zip(network.constraints.values(), prices["constraint_prices"], strict=True):
            price = per_excess * constraint.excess_per_unit(network)
            if isinstance(constraint, Deadline):
                deadlines.append((constraint.seconds, price))
            else:
                priced[active] += (
                    price * np.asarray(constraint.usage(network, obs, np.indices(priced.shape)[1]))[active]
                )

        def scored(genes: NDArray[np.int64]) -> Population:
            outcome = network.evaluate(obs, genes)
            own = outcome.user_latency + priced[users, genes]
            for seconds, penalty in deadlines:
                own += penalty * (outcome.user_latency > seconds)
            return Population(genes, own, np.where(outcome.refused, np.inf, own.sum(axis=1)))

        survivors = children = scored(np.tile(obs["placement"], (size, 1)))
        for count in np.geomspace(max(self.mutation * len(active), 1), 1, self.generations if len(active) else 0):
            mother, father = self.rng.integers(size, size=(2, size))
            from_mother = survivors.user_costs[mother] <= children.user_costs[father]
            genes = np.where(from_mother, survivors.genes[mother], children.genes[father])
            mutants = np.arange(0, size, 2)[:, None]
            mutated = active[self.rng.integers(len(active), size=(len(mutants), round(count)))]
            genes[mutants, mutated] = self.nodes_near(obs["cell"][mutated])
            children = scored(genes)
            pool: list[Any] = [np.concatenate(pair) for pair in zip(survivors, children, strict=True)]
            fittest = Population(*pool).costs.argsort(kind="stable")[:size]
            survivors = Population(*(each[fittest] for each in pool))

        return self.pacing.spend(obs, survivors.genes[0])

    def nodes_near(self, cells: NDArray[np.int64]) -> NDArray[np.int64]:
        """Draw a node for each of these cells."""
        nodes = self.nearest[cells, (self.rng.geometric(1 / self.reach, cells.shape) - 1) % self.network.nodes]
        if self.network.cloud is not None:
            nodes[self.rng.random(cells.shape) < 1 / (1 + self.reach)] = self.network.cloud
        return nodes
