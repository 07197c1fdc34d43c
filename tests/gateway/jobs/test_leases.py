"""A lease's token is the fence between daemons, so no two processes may make the same one."""

import subprocess
import sys

from tests.support.process import environment

FORKED_DAEMONS = """
import os
from storage.records import Job

for daemon in range(3):
    if os.fork() == 0:
        job = Job(kind="hold", lane="ils:PUL")
        for _ in range(50):
            job.take_lease(0)
            print(job.lease, flush=True)
        os._exit(0)
    os.wait()
"""


def test_daemons_forked_from_one_process_share_no_token():
    command = (sys.executable, "-c", FORKED_DAEMONS)
    tokens = subprocess.check_output(command, env=environment(), text=True).split()
    assert len(set(tokens)) == len(tokens) == 150
