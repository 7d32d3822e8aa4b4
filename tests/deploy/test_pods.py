"""The chart's pods as local processes, with the commands, environments and files that it renders.

Only what a kubelet would supply differs: mounts are folders of the test, and the Service's name
is the loopback address.
"""

import json
import re
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

from clustermend_worker.client import Client
from clustermend_worker.sandbox.children import LOOPBACK, Child, free_port
from tests.deploy.chart import Release
from tests.integration.stack import eventually, get, stored
from tests.servers import RedisServer, settings_for

SECRETS = {"redis": {"password": "open sesame\n"}}
CLAIMS = {
    "shops": {
        "shops.csv": "id,cluster,name\n"
        "1,a,Joe's Pizza\n2,a,Joes Pizza\n3,a,City Dental\n4,b,City Dental Care\n",
        "tonight.csv": "id,cluster,name\n4,x,City Dental Care\n5,x,City Dental Centre\n",
    }
}


class Pod:
    def __init__(self, release, owner, folder):
        spec = release.pods[owner]["spec"]
        (self.container,) = spec["containers"]
        self.folder = folder / owner
        self.folder.mkdir(exist_ok=True)
        volumes = {volume["name"]: volume for volume in spec.get("volumes", [])}
        mounts = {m["mountPath"]: m["name"] for m in self.container.get("volumeMounts", [])}
        self._places = {path: str(self.folder / name) for path, name in mounts.items()}
        service = release.one("Service")
        for port in service["spec"]["ports"]:
            target = worker_port(release, port["targetPort"])
            self._places[f"{service['metadata']['name']}:{port['port']}"] = f"{LOOPBACK}:{target}"
        for name in mounts.values():
            (self.folder / name).mkdir(exist_ok=True)
            for file, text in contents(release, volumes[name]).items():
                (self.folder / name / file).write_text(self._local(text))
        words = self.container["command"] + self.container.get("args", [])
        self.command = list(map(self._local, words))
        self.env = {e["name"]: self._local(e["value"]) for e in self.container.get("env", [])}
        self.env["PATH"] = f"{Path(sys.executable).parent}:/usr/bin:/bin"

    def _local(self, text):
        places = "|".join(map(re.escape, self._places))
        return re.sub(f"({places})(?=/)", lambda found: self._places[found[1]], text)

    def run(self):
        options = {"capture_output": True, "text": True, "timeout": 120}
        return subprocess.run(self.command, env=self.env, cwd=self.folder, **options)


def contents(release, volume):
    match volume:
        case {"configMap": {"name": name}}:
            (found,) = (c for c in release.all("ConfigMap") if c["metadata"]["name"] == name)
            return found["data"]
        case {"projected": {"sources": sources}}:
            secrets = (source["secret"] for source in sources)
            return {i["path"]: SECRETS[s["name"]][i["key"]] for s in secrets for i in s["items"]}
        case {"persistentVolumeClaim": {"claimName": name}}:
            return CLAIMS[name]
    assert "emptyDir" in volume
    return {}


def worker_port(release, name):
    (container,) = release.pods["Deployment"]["spec"]["containers"]
    return next(port["containerPort"] for port in container["ports"] if port["name"] == name)


def test_a_release_goes_from_nothing_to_serving(kafka_server, tmp_path):
    with RedisServer(options={"requirepass": '"open sesame"'}) as redis:
        ours = settings_for(redis, kafka_server, redis_password="open sesame")
        given = {"collection": ours.collection, "redis_url": redis.url}
        given |= {"kafka_bootstrap_servers": kafka_server.bootstrap}
        given |= {"kafka_session_timeout_ms": 3000, "kafka_heartbeat_interval_ms": 300}
        given |= {"http_host": LOOPBACK, "http_port": free_port(), "require_guard": True}
        release = Release(
            {
                "settings": given,
                "secretFiles": {"redis_password_file": {"name": "redis", "key": "password"}},
                "load": {
                    "enabled": True,
                    "args": ["/data/shops.csv", "--text", "name"],
                    "volume": {"persistentVolumeClaim": {"claimName": "shops"}},
                },
                "sync": {
                    "enabled": True,
                    "args": ["/data/tonight.csv"],
                    "volume": {"persistentVolumeClaim": {"claimName": "shops"}},
                },
                "rebuild": {"enabled": True},
            }
        )
        pods = {owner: Pod(release, owner, tmp_path) for owner in release.pods}
        pod, log = pods["Deployment"], tmp_path / "worker.log"

        def probe(name):
            asked = pod.container[f"{name}Probe"]["httpGet"]
            place = SimpleNamespace(url=f"http://{LOOPBACK}:{worker_port(release, asked['port'])}")
            return get(place, asked["path"])[0]

        def succeeds(owner):
            done = pods[owner].run()
            assert done.returncode == 0, done.stdout + done.stderr
            return done.stdout

        with Child("the worker", pod.command, log=log, env=pod.env, cwd=pod.folder) as worker:
            worker.wait_until(lambda: '"started"' in log.read_text(), 60)
            assert [probe(name) for name in ("startup", "liveness", "readiness")] == [200, 200, 503]
            assert "503" in pods["Pod"].run().stderr

            assert "Loaded 4 items" in succeeds("Job")
            eventually(lambda: probe("readiness") == 200)
            assert succeeds("Pod").strip() == "ok"
            with Client(ours) as client:
                unguarded = client.submit({"type": "split", "cluster": "a"})
                guarded = client.submit({"type": "split", "items": ["1", "3"]})
            assert (unguarded.status, guarded.status) == ("rejected", "applied")

            edited = stored(ours)
            assert "already loaded" in succeeds("Job")
            assert "over 4 items" in succeeds("rebuild")
            assert stored(ours) == edited
            assert "Added 1." in succeeds("sync")
            grace = release.pods["Deployment"]["spec"]["terminationGracePeriodSeconds"]
            assert worker.stop(grace) == 0
        events = {json.loads(line)["event"] for line in log.read_text().splitlines()}
        assert not events & {"unknown_setting", "redis_setting", "defect"}
