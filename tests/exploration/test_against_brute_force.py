"""A search that is called complete has met every outcome that trying all orders gives, and no other."""

import pytest

from tests.exploration.comparison import INJECTIONS, compare, compare_shards
from tests.exploration.random_programs import Program, random_program

pytestmark = pytest.mark.system  # For the time that it takes.


# These seeds cover every lab with every injection, for two hosts and for three.
@pytest.mark.parametrize("seed", range(42))
def test_random_programs(seed):
    assert compare(random_program(seed, INJECTIONS))["outcomes"]


@pytest.mark.parametrize("seed", range(0, 42, 2))
def test_the_shards_of_random_programs_together_miss_nothing(seed):
    assert compare_shards(random_program(seed, INJECTIONS, small=True), shards=5)["outcomes"]


def test_a_step_that_is_first_seen_beside_an_injection_gets_injections_of_its_own():
    def script(*calls):
        return [("send", 0, *call) for call in calls]

    scripts = {
        "a": script(("space", 1, "filemarks"), ("reserve",), ("write_filemarks",)),
        "b": script(("reserve",), ("read_position",)),
    }

    assert compare(Program("tapes", scripts, "crash", comes_back=False, registered=False))["outcomes"]
