"""Time something short in this process."""

import timeit


def best_seconds(task, repeats):
    """The best of `repeats` runs, after an untimed one that compiles."""
    task()
    return min(timeit.repeat(task, number=1, repeat=repeats))
