"""A run on a cluster that stops at a marked star, to be killed there: ``python stalling.py STORE OUT``."""

import os
import sys
import time
from pathlib import Path

import republic_fw as rf
from republic_fw.survey import axes
from republic_fw.survey.stores import cluster as on_cluster
from republic_fw.survey.stores.tasks import cluster

POINTS_A_CHUNK = 2 * 2 * 50


class Stalling(rf.Corrector):
    """Once, at a star whose flux varies, it writes its process id into the file that STALL names, and waits."""

    needs_trends = False

    def correct(self, segment):
        note = os.environ.get("STALL")
        if note and segment.flux.std() > 0.01 and not Path(note).exists():
            Path(note).write_text(f"{os.getpid()}\n")
            time.sleep(600)
        return rf.Model(curves=(segment.flux - 1) / 2)


if __name__ == "__main__":
    axes.POINTS_A_CHUNK = POINTS_A_CHUNK
    on_cluster.IN_FLIGHT = 1  # or Dask may start with the chunk that stalls
    with cluster(1, None) as client:
        rf.Survey.open(sys.argv[1]).correct(Stalling(), output=sys.argv[2], client=client)
