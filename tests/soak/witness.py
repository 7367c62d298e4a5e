"""Hear from the nodes of a fault run which batches they have spooled, and which the gateway has acknowledged."""

import json
import socket
import threading
from contextlib import suppress

from support.cluster import PATIENCE

MARKER = b"marker"  # the witness sends it to itself, behind the reports that wait


class Witness:
    """A batch is known by its node, run and sequence. `sitecustomize.py` sends the reports to `path`."""

    def __init__(self, path):
        self._path = str(path)
        self._batches = {"spooled": set(), "acknowledged": set()}
        self._marker_heard = threading.Event()
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self._socket.bind(self._path)
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self):
        with suppress(OSError):
            while True:
                report = self._socket.recv(2**20)
                if report == MARKER:
                    self._marker_heard.set()
                    continue
                kind, name, keys = json.loads(report)
                self._batches[kind].update([(name, *key) for key in keys])

    def count(self, name):
        """Count the node's acknowledged batches."""
        return sum(key[0] == name for key in self._batches["acknowledged"].copy())

    def reports(self, name=None):
        """Give the spooled and the acknowledged batches of one node or all, with every report sent so far."""
        self._marker_heard.clear()
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
            sender.settimeout(PATIENCE)
            sender.connect(self._path)
            sender.send(MARKER)
        assert self._marker_heard.wait(PATIENCE), "the witness has stopped listening"
        return [{key for key in keys.copy() if name in (None, key[0])} for keys in self._batches.values()]

    def close(self):
        self._socket.close()
