"""Run many seeds of faults on the real journal backends."""

import sys
from argparse import ArgumentParser

from tests.faults.seeds import AT_ONCE, run_seeds


def main():
    parser = ArgumentParser(prog="python -m tests.faults", description=__doc__)
    parser.add_argument("--backend", choices=AT_ONCE, help="only this one")
    parser.add_argument("--seeds", type=int, default=300, help="for each backend (default: 300)")
    parser.add_argument("--first", type=int, default=0, help="the first seed (default: 0)")
    options = parser.parse_args()
    if options.seeds < 1:
        parser.error("--seeds must be 1 or more")
    seeds = range(options.first, options.first + options.seeds)
    passed = [run_seeds(name, seeds) for name in AT_ONCE if options.backend in (None, name)]
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
