"""Runs a simulation's worlds over many seeds."""

import argparse
import re
from collections import Counter

import pytest


def command(prog, description, world_of, trace):
    """Returns the exit status."""
    parser = argparse.ArgumentParser(prog=prog, description=description)
    parser.add_argument("first", type=int, help="the first seed")
    parser.add_argument(
        "stop", type=int, nargs="?", help="the seed to stop at; without it, one run is traced"
    )
    args = parser.parse_args()
    if args.stop is None:
        trace(args.first)
        return 0
    totals = Counter(runs=0, failures=0)
    for seed in range(args.first, args.stop):
        totals["runs"] += 1
        try:
            totals.update(world_of(seed).run())
        except Exception as error:
            totals["failures"] += 1
            print(f"seed {seed}: {error!r}", flush=True)
    print(", ".join(f"{count:,} {name}" for name, count in totals.items()))
    return int(totals["failures"] > 0)


def require_caught(monkeypatch, fault, world_of, seeds):
    monkeypatch.setattr(fault.owner, fault.name, fault.replacement)
    findings = set()
    for seed in seeds:
        try:
            world_of(seed).run()
        except AssertionError as error:
            if re.search(fault.finding, str(error)):
                return
            findings.add(str(error))
    pytest.fail(f"no run found {fault.finding!r}; other findings: {sorted(findings)[:5]}")
