"""One Kafka broker for all the processes of a parallel test run.

pytest-xdist's controlling process owns the broker, because that process outlives the others. It
starts the broker when a test first asks for it, so a run that needs no broker starts none.
"""

import os
import threading
from contextlib import suppress
from multiprocessing.connection import Client, Listener
from types import SimpleNamespace

from tests.servers.kafka import EmbeddedBroker, KafkaServer
from tests.servers.server import Missing


def new_broker():
    """Return Apache Kafka, or outside CI the embedded broker if Kafka cannot run here."""
    try:
        return KafkaServer()
    except Missing:
        if os.environ.get("CI"):
            raise
        return EmbeddedBroker()


class BrokerOwner:
    """A thread that tells each caller of `ask_for_broker(address)` where the broker listens."""

    def __init__(self):
        self._listener = Listener(family="AF_UNIX")
        self._broker = None
        self.address = self._listener.address
        threading.Thread(target=self._answer_callers, daemon=True).start()

    def close(self):
        """Stop the broker, and remove its files."""
        self._listener.close()
        if self._broker:
            self._broker.close()

    def _answer_callers(self):
        with suppress(OSError):  # The listener has been closed.
            while True:
                with self._listener.accept() as caller:
                    caller.send(self._running_broker())

    def _running_broker(self):
        try:
            self._broker = self._broker or new_broker()
            self._broker.start()
        except Missing as missing:
            return missing
        except Exception as error:
            return RuntimeError(f"the shared broker did not start: {error}")
        return SimpleNamespace(bootstrap=self._broker.bootstrap, apache=self._broker.apache)


def ask_for_broker(address):
    """Return the shared broker's `bootstrap` and `apache`, once it runs."""
    with Client(address, family="AF_UNIX") as owner:
        answer = owner.recv()
    if isinstance(answer, Exception):
        raise answer
    return answer
