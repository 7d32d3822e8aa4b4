"""Apache Kvrocks."""

import shutil

from clustermend_worker.sandbox.children import LOOPBACK, Child
from tests.servers.redis import RedisServer
from tests.servers.server import Missing, Server


class KvrocksServer(RedisServer):
    """One server, which syncs every write. `options` is more of kvrocks.conf."""

    def __init__(self, options=None, *, folder=None, port=None):
        self.flavour, self.program, self.tls = "kvrocks", shutil.which("kvrocks"), None
        if not self.program:
            raise Missing("kvrocks is not on the PATH")
        Server.__init__(self, folder, port)
        self.options = {
            "bind": LOOPBACK,
            "port": self.port,
            "dir": self.folder,
            "log-dir": "stdout",
            "workers": 2,
            "rocksdb.write_options.sync": "yes",
            "rocksdb.block_cache_size": 512,
        } | (options or {})
        self.address = f"{LOOPBACK}:{self.port}"
        self.url = f"redis://{self.address}/0"

    def back_up(self, file):
        """Copy the database's files as a crash would leave them."""
        self.pause()
        shutil.copytree(self.folder / "db", file)
        self.resume()

    def restore(self, file):
        self.kill()
        shutil.rmtree(self.folder / "db")
        shutil.copytree(file, self.folder / "db")
        self.start()

    def _spawn(self):
        config = self.folder / "kvrocks.conf"
        config.write_text("".join(f"{name} {value}\n" for name, value in self.options.items()))
        return Child(self.flavour, [self.program, "-c", config], log=self.log, cwd=self.folder)
