"""The chart, without a cluster: lint, Kubernetes' schemas, and what its resources promise."""

import json
import re
import tomllib

import kubernetes_validate
import pytest
import yaml

from clustermend_worker.sandbox.embedded import default_settings, settings_as_variables
from tests.deploy.chart import CHART, EVERYTHING, ROOT, HelmError, Release, helm

VALUES = {
    "defaults": {},
    "everything": EVERYTHING,
    "switches only": {
        "podDisruptionBudget": {"enabled": False},
        **{
            part: {"enabled": True}
            for part in ("serviceMonitor", "prometheusRule", "dashboard", "keda", "networkPolicy")
        },
    },
}
CUSTOM = {"ServiceMonitor", "PrometheusRule", "ScaledObject"}


@pytest.fixture(scope="module")
def full():
    return Release(EVERYTHING)


def selected(selector, release):
    pods = release.pods.items()
    return {kind for kind, pod in pods if selector.items() <= pod["metadata"]["labels"].items()}


@pytest.mark.parametrize("values", VALUES.values(), ids=VALUES)
def test_lint_finds_nothing(values):
    assert "1 chart(s) linted, 0 chart(s) failed" in helm("lint", "--strict", CHART, values=values)


@pytest.mark.parametrize("kubernetes", ["1.29", "1.37"])
@pytest.mark.parametrize("values", VALUES.values(), ids=VALUES)
def test_resources_fit_the_strict_kubernetes_schemas(values, kubernetes):
    for resource in Release(values).resources:
        if resource["kind"] in CUSTOM:  # No schema is at hand for their `spec`.
            resource = {"apiVersion": "v1", "kind": "ConfigMap", "metadata": resource["metadata"]}
        kubernetes_validate.validate(resource, kubernetes, strict=True)


def test_that_validation_catches_a_misspelt_field():
    deployment = Release({"securityContext": {"readOnlyRootFileSystem": True}}).one("Deployment")
    with pytest.raises(kubernetes_validate.ValidationError, match="readOnlyRootFileSystem"):
        kubernetes_validate.validate(deployment, "1.37", strict=True)


def test_options_are_off_until_asked_for(full):
    usual = {"ConfigMap", "Deployment", "Pod", "PodDisruptionBudget", "Service"}
    assert {resource["kind"] for resource in Release().resources} == usual
    optional = CUSTOM | {"NetworkPolicy", "Job", "CronJob"}
    assert {resource["kind"] for resource in full.resources} == usual | optional


@pytest.mark.parametrize(
    ("values", "named"),
    [
        ({"replicas": 3}, "replicas"),
        ({"settings": {"colection": "x"}}, "colection"),
        ({"settings": {"model": "best"}}, "model"),
        ({"settings": {"eta": "high"}}, "eta"),
        ({"settings": {"http_port": 0}}, "http_port"),
        ({"settings": {"redis_password": "x"}}, "redis_password"),
        ({"settings": {"redis_url": "redis://:x@redis:6379"}}, "redis_url"),
        ({"secretFiles": {"redis_password": {"name": "a", "key": "b"}}}, "redis_password"),
        ({"secretFiles": {"kafka_ca_file": {"name": "a"}}}, "key"),
        ({"load": {"enabled": True}}, "args"),
        ({"load": {"args": ["x.csv", "--replace"]}}, "args"),
    ],
)
def test_mistaken_values_are_refused_by_name(values, named):
    with pytest.raises(HelmError, match=rf"(?s)schema.*{named}"):
        Release(values)


def test_settings_arrive_with_their_types():
    given = {"eta": 0.8, "outbox_limit": 10_000_000, "require_guard": False}
    given["kafka_group_id"] = 'a "b" \\ <é>\n#'
    arrived = Release({"settings": given | {"tree": None}}).settings
    assert [(arrived[n], type(arrived[n])) for n in given] == [(v, type(v)) for v in given.values()]
    assert "tree" not in arrived
    from_flag = Release({}, "--set", "settings.eta=0.9").settings
    assert default_settings(**from_flag).eta == 0.9


def test_the_manuals_values_and_commands_fit_the_chart():
    manual = (ROOT / "docs/operating.md").read_text()
    (values,) = map(yaml.safe_load, re.findall(r"(?s)```yaml\n(.*?)```", manual))
    release = Release(values, name=re.search(r"helm install (\S+)", manual)[1])
    assert default_settings(**release.settings).kafka_sasl_password_file
    assert set(re.findall(r" deploy/(\S+)", manual)) == {release.one("Service")["metadata"]["name"]}
    assert {s["key"] for s in values["secretFiles"].values()} == set(
        re.findall(r"--from-file=(\S+)", manual)
    )


def test_default_values_change_only_addresses():
    assert settings_as_variables(default_settings(**Release().settings)) == {
        "CLUSTERMEND_REDIS_URL": "redis://redis:6379/0",
        "CLUSTERMEND_KAFKA_BOOTSTRAP_SERVERS": "kafka:9092",
        "CLUSTERMEND_HTTP_HOST": "0.0.0.0",
    }


def test_a_changed_setting_restarts_the_workers_and_scaling_does_not():
    def template(values):
        return Release(values).pods["Deployment"]

    assert template({}) == template({"replicaCount": 5})
    assert template({}) != template({"settings": {"batch_size": 9}})
    assert Release({"replicaCount": 5}).one("Deployment")["spec"]["replicas"] == 5


@pytest.mark.parametrize(("drain", "grace"), [(20, 30), (0.5, 11), (120, 130), ("7.5", 18)])
def test_the_grace_period_outlasts_the_drain(drain, grace):
    pod = Release({"settings": {"shutdown_seconds": drain}}).pods["Deployment"]
    assert pod["spec"]["terminationGracePeriodSeconds"] == grace


def test_every_pod_is_restricted(full):
    assert set(full.pods) == {"Deployment", "Job", "sync", "rebuild", "Pod"}
    for pod in (template["spec"] for template in full.pods.values()):
        assert pod["enableServiceLinks"] is pod["automountServiceAccountToken"] is False
        assert pod["securityContext"]["runAsNonRoot"]
        assert pod["imagePullSecrets"] == EVERYTHING["imagePullSecrets"]
        (container,) = pod["containers"]
        assert container["image"] == "registry.example/clustermend:v7"
        assert container["resources"]["limits"]["memory"]
        assert container["securityContext"] == {
            "readOnlyRootFilesystem": True,
            "allowPrivilegeEscalation": False,
            "capabilities": {"drop": ["ALL"]},
        }
        mounted = {mount["name"] for mount in container.get("volumeMounts", [])}
        assert mounted == {volume["name"] for volume in pod.get("volumes", [])}


def test_selectors_pick_the_workers_and_not_the_jobs(full):
    assert selected(full.one("Service")["spec"]["selector"], full) == {"Deployment"}
    for kind in ("Deployment", "PodDisruptionBudget"):
        assert selected(full.one(kind)["spec"]["selector"]["matchLabels"], full) == {"Deployment"}
    policy = full.one("NetworkPolicy")["spec"]
    assert selected(policy["podSelector"]["matchLabels"], full) == set(full.pods)
    assert not selected(full.one("Service")["spec"]["selector"], Release(EVERYTHING, name="other"))

    monitor, service = full.one("ServiceMonitor")["spec"], full.one("Service")
    assert monitor["selector"]["matchLabels"].items() <= service["metadata"]["labels"].items()
    assert monitor["endpoints"][0]["port"] == service["spec"]["ports"][0]["name"]


@pytest.mark.parametrize("named", [{}, {"kafka_group_id": "menders", "feedback_topic": "bugs"}])
def test_keda_watches_the_workers_own_group_and_topic(named):
    release = Release(EVERYTHING | {"settings": {"collection": "shops", **named}})
    settings, scaled = default_settings(**release.settings), release.one("ScaledObject")["spec"]
    assert scaled["triggers"][0]["metadata"] == {
        "bootstrapServers": settings.kafka_bootstrap_servers,
        "consumerGroup": settings.group,
        "topic": settings.topic("feedback"),
        "lagThreshold": "10000000",
        "offsetResetPolicy": "earliest",
        "tls": "enable",
    }
    assert scaled["scaleTargetRef"]["name"] == release.one("Deployment")["metadata"]["name"]
    assert "replicas" not in release.one("Deployment")["spec"]
    assert settings.topic("feedback") in release.notes


def test_rules_and_dashboard_are_those_of_config_narrowed_to_the_release(full):
    own = f'namespace="search", job="{full.one("Service")["metadata"]["name"]}"'
    rules = full.one("PrometheusRule")["spec"]
    source = (ROOT / "config/alerts.yml").read_text()
    assert rules == yaml.safe_load(source.replace('job=~".+"', own))
    for rule in rules["groups"][0]["rules"]:
        assert rule["expr"].count(own) == rule["expr"].count("clustermend_") > 0
    dashboard = json.loads((ROOT / "config/dashboard.json").read_text())
    assert json.loads(full.file("clustermend.json")) == dashboard


def test_an_upgrade_never_changes_a_job_in_place(full):
    def name(values):
        return Release(EVERYTHING | values).one("Job")["metadata"]["name"]

    assert name({"replicaCount": 9}) == name({}) != name({"image": {"tag": "v8"}})


def test_long_release_names_stay_valid_and_distinct():
    first, second = (Release(EVERYTHING, name="n" * 52 + end).resources for end in "ab")
    for one, other in zip(first, second, strict=True):
        name = one["metadata"]["name"]
        assert name != other["metadata"]["name"]
        assert re.fullmatch(r"[a-z][-a-z0-9]*[a-z0-9]", name)
        assert len(name) <= (52 if one["kind"] == "CronJob" else 63)


def test_the_chart_has_the_products_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert yaml.safe_load((CHART / "Chart.yaml").read_text())["appVersion"] == version


CONSOLE = {
    "console": {
        "enabled": True,
        "ingressFrom": [{"namespaceSelector": {"matchLabels": {"name": "ingress"}}}],
        "ingress": {
            "enabled": True,
            "host": "mend.example",
            "className": "web",
            "tlsSecret": "tls",
        },
    },
    "secretFiles": {"api_tokens_file": {"name": "logins", "key": "tokens"}},
    "networkPolicy": {"enabled": True},
}


def test_the_ingress_leads_to_the_consoles_pods_alone():
    release = Release(CONSOLE)
    for resource in release.resources:
        kubernetes_validate.validate(resource, "1.29", strict=True)
    (rule,) = release.one("Ingress")["spec"]["rules"]
    backend = rule["http"]["paths"][0]["backend"]["service"]
    (service,) = (
        s["spec"] for s in release.all("Service") if s["metadata"]["name"] == backend["name"]
    )
    templates = (deployment["spec"]["template"] for deployment in release.all("Deployment"))
    (pod,) = (
        t for t in templates if service["selector"].items() <= t["metadata"]["labels"].items()
    )
    (container,), (port,) = pod["spec"]["containers"], service["ports"]
    assert container["command"] == ["clustermend", "serve", "--api-host", "0.0.0.0"]
    assert port["name"] == backend["port"]["name"]
    settings = default_settings(**release.settings)
    assert container["ports"] == [{"name": port["targetPort"], "containerPort": settings.api_port}]
    assert release.one("NetworkPolicy")["spec"]["ingress"][1]["ports"] == [
        {"port": port["targetPort"]}
    ]
    assert settings.api_tokens_file


def test_the_console_is_not_installed_without_logins():
    with pytest.raises(HelmError, match="needs logins"):
        Release({"console": {"enabled": True}})
