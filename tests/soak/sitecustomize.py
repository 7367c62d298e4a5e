"""Loaded into the processes of a fault run: it lets the run step their clock, and hear what a node was promised."""

import json
import mmap
import os
import socket
import time
from pathlib import Path

if folder := os.environ.get("FAULT_RUN"):
    name = os.environ["FAULT_RUN_NAME"]
    with Path(folder, f"{name}.clock").open("rb") as file:
        offset = mmap.mmap(file.fileno(), 8, access=mmap.ACCESS_READ)
    true_time = time.time_ns
    time.time_ns = lambda: true_time() + int.from_bytes(offset[:8], signed=True)

    if name != "gateway":
        from spanwatch_edge.sources import ports
        from spanwatch_edge.storage.spool_file import SpoolFile
        from spanwatch_edge.uplink.delivery import Delivery

        # A real step moves the kernel's stamps on packets too.
        true_arrival = ports.arrival
        ports.arrival = lambda stamp, *polls: true_arrival(stamp + int.from_bytes(offset[:8], signed=True), *polls)

        witness, receive, write = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM), Delivery.receive, SpoolFile.write

        def report(kind, keys):
            if keys:
                witness.sendto(json.dumps([kind, name, keys]).encode(), f"{folder}/witness")

        def watched_receive(self, reply, now):
            report("acknowledged", reply.stored)
            receive(self, reply, now)

        def watched_write(self, added, *others):
            write(self, added := list(added), *others)
            report("spooled", [spooled.key[:2] for spooled in added])

        Delivery.receive, SpoolFile.write = watched_receive, watched_write
