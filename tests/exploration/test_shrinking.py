from functools import partial

from benchmarks.planted import lab_of
from scsi_target import explore
from scsi_target.exploration.shrinking import shrink
from scsi_target.exploration.steps import Move, switches


def test_shrinking_keeps_only_the_switches_that_the_failure_needs():
    def fails(plan):
        """Some step of b comes between a's second and third."""
        order = "".join(move.host for move in plan)
        return plan if order.count("a") == 4 and "b" in order.split("a")[2] else None

    moves = shrink([Move(host) for host in "babcabcabca"], fails)

    assert fails(moves) and switches(moves) == 2


def test_shrinking_drops_an_injection_that_the_failure_does_not_need():
    assert shrink([Move("a"), Move("a", "reset"), Move("a")], list) == [Move("a"), Move("a")]


def orders_run(fails, steps=2, **options):
    """The report, and the order of the writes in every run, whether it counts as one or not."""
    orders = []

    def job(name, host):
        for number in range(steps):
            host.write_blocks(0, f"{name}{number}".encode()).check()
            orders[-1] += name

    found = explore(
        {name: partial(job, name) for name in "ab"},
        lab=lab_of("disk"),
        setup=lambda host: orders.append(""),
        check=lambda host: not fails(orders[-1]),
        **options,
    )
    return found, orders


def test_shrinking_runs_no_order_that_has_already_passed():
    found, orders = orders_run(lambda order: order == "abab")

    passed = [each for each in orders if each != "abab"]
    assert found.failure.replay == "v1/a=1/b=1/a=1/b=1"
    assert len(passed) == len(set(passed))


def test_shrinking_still_runs_the_orders_that_are_new():
    """A lone write of b between two of a takes two switches, and b's other writes take a third."""
    found, orders = orders_run(lambda order: "aba" in order, steps=3, runs=2)

    assert orders[:2] == ["aaabbb", "bababa"]
    passed = [each for each in orders if "aba" not in each]
    assert (found.failure.switches, len(passed)) == (3, len(set(passed)))
