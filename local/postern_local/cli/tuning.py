"""For a process that is only a server. A library user's process is theirs to tune."""

import gc
import os
import sys


def keep_to_one_core() -> None:
    """Call before any thread starts.

    Threads share one interpreter lock, so a second core adds nothing but the cost of handing it across:
    under load that more than doubled the processor time of a request.
    """
    if sys.platform == "linux":
        cores = sorted(os.sched_getaffinity(0))
        os.sched_setaffinity(0, {cores[os.getpid() % len(cores)]})


def freeze_heap() -> None:
    """What start-up built lasts for ever, and walking it again would stall every request in hand."""
    gc.freeze()
    # A request makes a few thousand objects that die with it, so the default of 700 only finds live ones.
    gc.set_threshold(20_000)
