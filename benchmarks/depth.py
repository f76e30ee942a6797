"""How `explore` spends its runs: on hosts that share nothing, and on a search that cannot finish.

Two hosts each write one block many times. A bug needs exactly three switches: a's i-th write, b's j-th,
a's next and b's next. That is the pattern abab. The table gives the share of all placements (i, j) of each
pattern that the runs reach, and in brackets the share that as many shuffled orders reach.
"""

import argparse
import random
from functools import partial

from benchmarks.planted import lab_of, reconnects_without_reserving, reserves_in_opposite_orders
from scsi_target import explore

PATTERNS = ("abab", "abbab", "abbaab")


def orders_explored(commands, runs, **options):
    orders, order = [], []

    def job(name, host):
        for number in range(commands):
            host.write_blocks(0, f"{name}{number}".encode()).check()
            order.append(name)

    def check(host):
        orders.append("".join(order))
        order.clear()

    found = explore(
        {name: partial(job, name) for name in "ab"}, lab=lab_of("disk"), check=check, runs=runs, **options
    )
    return found, orders


def share_reached(orders, commands, pattern):
    reached = set()
    for order in orders:
        for place in range(len(order)):
            if order.startswith(pattern, place):
                reached.add((order.count("a", 0, place), order.count("b", 0, place)))
    return len(reached) / (commands - pattern.count("a") + 1) / (commands - pattern.count("b") + 1)


def runs_for_hosts_that_share_no_block():
    def job(first, host):
        return all(host.write_blocks(first + 4 * number, b"x") for number in range(6))

    found = explore({"a": partial(job, 0), "b": partial(job, 2)}, lab=lab_of("disk"))
    return found.runs if found.complete else None


def runs_of_shards(search, shards):
    """`search` takes a shard, and must be complete."""
    reports = [search(shard=f"{number}/{shards}") for number in range(1, shards + 1)]
    assert all(each.complete for each in reports)
    return [each.runs for each in reports]


def print_shards(shards):
    print(f"| Search | Runs of one job | Runs of each of {shards} shards |")
    searches = {
        "Two hosts write one block five times": lambda shard: orders_explored(5, 500, shard=shard)[0],
        "The twin of reconnects without reserving": partial(
            explore, **reconnects_without_reserving(True, None)
        ),
        "The twin of reserves in opposite orders": partial(
            explore, **reserves_in_opposite_orders(True, None)
        ),
    }
    for title, search in searches.items():
        print(f"| {title} | {runs_of_shards(search, 1)[0]} | {runs_of_shards(search, shards)} |", flush=True)
    orders = [
        order for k in range(shards) for order in orders_explored(30, 125, shard=f"{k + 1}/{shards}")[1]
    ]
    print(f"{shards} shards of 125 runs, with 30 commands a host: {len(set(orders))} different orders")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=500)
    parser.add_argument("--commands", type=int, nargs="+", default=[30, 100, 300])
    parser.add_argument(
        "--shards", type=int, help="Show how so many shards divide a search, and nothing else."
    )
    options = parser.parse_args()
    if options.shards:
        print_shards(options.shards)
        return
    runs = runs_for_hosts_that_share_no_block()
    print(f"Two hosts that each write six scattered blocks of their own: {runs} run(s)")
    print(f"| Commands a host | {' | '.join(PATTERNS)} | Orders repeated | Switches in full |")
    for commands in options.commands:
        found, orders = orders_explored(commands, options.runs)
        rng = random.Random(0)
        shuffled = ["".join(rng.sample("ab" * commands, 2 * commands)) for _ in orders]
        shares = [
            f"{share_reached(orders, commands, each):.0%} ({share_reached(shuffled, commands, each):.0%})"
            for each in PATTERNS
        ]
        repeated = len(orders) - len(set(orders))
        print(f"| {commands} | {' | '.join(shares)} | {repeated} | {found.all_switches} |", flush=True)


if __name__ == "__main__":
    main()
