"""The commands that need none of the user's servers: `simulate`, `demo` and `up`."""

import json
import signal
import sys
from types import SimpleNamespace

from clustermend_worker.sandbox.children import LOOPBACK, Child, free_port
from clustermend_worker.sandbox.embedded import child_environment, default_settings
from tests.integration.stack import command, get
from tests.promises.recorder import Recorder
from tests.promises.scenarios.data import SHOPS, SHOPS_WITH_FLAGS


def record(folder):
    """Return the surface that this scenario sees.

    These commands take over the signals and start children, so each gets a process of its own.
    """
    recorder = Recorder(settings := default_settings(model="eta"))
    recorder.text("--version", "--version")
    recorder.text("--help", "--help")
    recorder.text("an unknown command", "shuffle", status=2)
    recorder.text("an unknown flag", "list", "--shuffle", status=2)

    flags = "--model", "eta", "--keep", "0.5", "--json"
    simulated = command(settings, "simulate", *SHOPS_WITH_FLAGS, *flags)
    recorder.value("exit status of simulate", simulated.returncode)
    recorder.shape("output of simulate", [json.loads(simulated.stdout)])

    recorder.value("exit status of demo", command(settings, "demo", *SHOPS_WITH_FLAGS).returncode)
    absent = command(settings, "demo", SHOPS.with_name("absent.csv"), status=2)
    recorder.value("exit status of demo of no file", absent.returncode)

    ports = {f"--{name}-port": free_port() for name in ("redis", "kafka", "http", "api")}
    line = [sys.executable, "-m", "clustermend_worker", "up", "--data", folder / "up"]
    line += [f"{flag}={port}" for flag, port in ports.items()]
    console = SimpleNamespace(url=f"http://{LOOPBACK}:{ports['--api-port']}")
    with Child("up", line, log=folder / "up.log", env=child_environment(settings)) as up:
        up.wait_until(lambda: get(console, "/readyz")[0] == 200, timeout=120)
        up.process.send_signal(signal.SIGINT)
        recorder.value("exit status of up after Ctrl-C", up.process.wait(60))
    return recorder.surface
