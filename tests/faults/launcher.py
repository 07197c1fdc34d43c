"""What each daemon process of the fault run executes: the real `sip2-gateway serve`."""

import multiprocessing
import os
import threading

from gateway.cli import main
from gateway.jobs.steps.place_hold import PlaceHold
from gateway.jobs.steps.step import Proof


def serve(config_path, log_path, blind):
    os.dup2(os.open(log_path, os.O_WRONLY | os.O_APPEND | os.O_CREAT), 2)
    threading.Thread(target=_end_with_the_run, daemon=True).start()
    if blind:
        PlaceHold.settle = _assume_that_nothing_happened
    main(["serve", "--config", str(config_path)], prog_name="sip2-gateway")


async def _assume_that_nothing_happened(step, link):
    """Blind resending: a hold whose answer was lost goes out again, with no look at the ILS."""
    return Proof(False)


def _end_with_the_run():
    multiprocessing.parent_process().join()
    os._exit(1)
