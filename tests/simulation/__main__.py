"""Run many seeds, or repeat one with its trace."""

import sys
from argparse import ArgumentParser
from collections import Counter

from tests.simulation.run import simulate


def main(arguments=None):
    parser = ArgumentParser(prog="python -m tests.simulation", description=__doc__)
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument("--seeds", type=int, default=5_000, help="how many to run (default: 5000)")
    choice.add_argument("--seed", type=int, help="run only this one, and print its trace")
    parser.add_argument("--first", type=int, default=0, help="the first of --seeds (default: 0)")
    options = parser.parse_args(arguments)
    if options.seed is not None:
        print(f"Seed {options.seed} passed: {simulate(options.seed, print).digest}")
        return 0
    if options.seeds < 1:
        parser.error("--seeds must be 1 or more")
    seen, failed = Counter(), []
    for seed in range(options.first, options.first + options.seeds):
        try:
            seen += simulate(seed).seen
        except Exception as error:
            failed.append(seed)
            print(f"seed {seed}: {type(error).__name__}: {error}", flush=True)
        if (done := seed - options.first + 1) % 250 == 0:
            print(f"{done:,} seeds run, {len(failed):,} failed", file=sys.stderr)
    for what, times in sorted(seen.items()):
        print(f"{times:>10,} {what}")
    print(f"{options.seeds - len(failed):,} of {options.seeds:,} seeds passed.")
    if failed:
        print(f"Repeat the first failure with: python -m tests.simulation --seed {failed[0]}")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
