"""How hard the tests try. FUZZ_TIMES=50 makes fifty times the examples, and FUZZ_SEED=7 makes other ones."""

import os

from hypothesis import seed, settings


def examples(count):
    more, seeded = settings(max_examples=count * int(os.getenv("FUZZ_TIMES", "1"))), seed(os.getenv("FUZZ_SEED", "0"))
    return lambda test: seeded(more(test))
