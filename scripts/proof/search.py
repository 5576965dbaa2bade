"""Finds the smallest limit that meets the budget, from the kernel's counters alone."""

from records import MIB, Results

RESOLUTION = 1.05
FIRST_STEP = 0.09


def bracket(results: Results) -> tuple[int, int]:
    """The greatest limit that failed below the least that worked, and that one. 0 is unknown."""
    runs = [run for run in results.runs().values() if run.limit]
    works = min((run.limit for run in runs if results.holds(run)), default=0)
    fails = max((run.limit for run in runs if not works or run.limit < works), default=0)
    return fails, works


def step_below(limit: int) -> int:
    """The least whole MiB within the resolution of a limit, and at least 1 MiB below it."""
    return min(limit - MIB, -int(-limit / RESOLUTION // MIB) * MIB)


def next_limit(results: Results) -> int | None:
    """The limit to try next, or None once the smallest is known."""
    runs = results.runs()
    if 0 not in runs:
        return 0
    fails, works = bracket(results)
    if works and fails >= step_below(works):
        return None
    ample = runs[0]
    # Samples miss a brief peak, which memory.peak has.
    floor = max(ample.unreclaimable, ample.peak - ample.cache)
    low, high = max(fails, floor), works or ample.peak + MIB
    if fails >= high:
        guess = fails * RESOLUTION + MIB
    elif low >= step_below(high):
        guess = step_below(works) if works else high
    elif not fails and not works and floor > high / 2:
        # Where most cannot be reclaimed, the answer is seldom far above that.
        guess = floor * RESOLUTION + MIB
    elif not fails:
        # Elsewhere it is most often near the peak, so go down from there in growing steps.
        step = 2 * max(ample.peak - high, 0) + FIRST_STEP * ample.peak
        guess = max((low + high) / 2, high - step)
    else:
        guess = (low + high) / 2
    # A limit between the two narrows the bracket, so the search ends.
    guess = min(guess, works - MIB) if works else guess
    return max(int(guess // MIB) * MIB, fails + MIB)


def smallest(results: Results) -> int | None:
    return bracket(results)[1] if next_limit(results) is None else None
