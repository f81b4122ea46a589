"""A cluster of 200 servers, in the simulator."""

from functools import partial
from itertools import count

from faro_benches.programs import output_of
from faro_benches.sampling import Series, Setup, Side, take_turns

COMMAND = ("cargo", "run", "--quiet", "--locked", "--profile=sim", "--package=faro-sim")


def measure(setup: Setup) -> Series:
    seeds = count()

    def run(*arguments: str) -> dict[str, float]:
        figures: dict[str, float] = output_of(
            *COMMAND, "--bin=at-scale", "--", "--seed", next(seeds), *arguments
        )
        return figures

    sides: dict[str, Side] = {"calm": partial(run, "--calm"), "troubled": run}
    return take_turns(sides, setup.runs)
