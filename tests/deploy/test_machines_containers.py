"""The hosts and kubernetes targets, with a container for each machine or pod."""

import base64
import json
import os
import re

import pytest
import yaml

import underlay
from tests.deploy.engine import BASE_IMAGE, docker, logs
from tests.support import allocation

pytestmark = [pytest.mark.containers, pytest.mark.timeout(1200)]

NODES = "pair-2", "pair-1", "pair-0", "bs"
CELL = "--pairs", 3, "--seed", 11  # over 20 rounds, so that packets are sure to be lost
LOSS = """
table inet loss {
    chain arriving {
        type filter hook input priority 0
        iifname "eth0" meta l4proto tcp numgen random mod 100 < 10 counter drop
    }
}
"""


@pytest.fixture(scope="module")
def undisturbed():
    return allocation(underlay.run(underlay.Scenario(seed=11, cell={"pairs": 3})))


def nft(machine, *arguments, **options):
    """Acts on the network namespace of that container alone."""
    inside = f"--network=container:{machine}", "--cap-add=NET_ADMIN"
    return docker("run", "--rm", "--interactive", *inside, BASE_IMAGE, "nft", *arguments, **options)


@pytest.mark.parametrize("lossy", [False, True], ids=["clean", "10%-loss"])
def test_a_hosts_bundle_runs_on_separate_machines(
    machines, underlay_cli, tmp_path, undisturbed, lossy
):
    # TCP backs off for seconds after a few losses in a row.
    options = "--target", "hosts", "--bs-host", "bs", *CELL, "--pair-timeout", 60
    assert underlay_cli("deploy", "--out", "out", *options).returncode == 0
    started = {}
    for node in NODES:
        own = f"--volume={tmp_path / 'out' / node}:/srv/copy", f"--user={os.getuid()}"
        started[node] = machines.start(node, "1000", options=(*own, "--entrypoint=sleep"))
        if lossy:
            nft(started[node], "--file", "-", input=LOSS)
    for node in NODES[:-1]:
        docker("exec", "--detach", started[node], "/srv/copy/start")
    docker("exec", started["bs"], "/srv/copy/start")
    result = json.loads((tmp_path / "out" / "bs" / "result.json").read_text())
    assert (result["status"], allocation(result)) == ("converged", undisturbed)
    if lossy:
        dropped = re.search(r"packets (\d+)", nft(started["bs"], "list table inet loss", input=""))
        assert int(dropped[1]) > 0


def test_the_kubernetes_pods_run_as_plain_containers(machines, underlay_cli, tmp_path, undisturbed):
    """No cluster: this checks the pods' arguments, variables, mounts and Service name."""
    underlay_cli("deploy", "--target", "kubernetes", "--out", "out", *CELL)
    texts = ((tmp_path / "out" / name).read_text() for name in ("secrets.yaml", "workloads.yaml"))
    objects = [each for text in texts for each in yaml.safe_load_all(text)]
    secrets = {x["metadata"]["name"]: x["data"] for x in objects if x["kind"] == "Secret"}
    (service,) = (x for x in objects if x["kind"] == "Service")
    for job in (x for x in objects if x["kind"] == "Job"):
        template, name = job["spec"]["template"], job["metadata"]["name"]
        serves = service["spec"]["selector"].items() <= template["metadata"]["labels"].items()
        host = service["metadata"]["name"] if serves else f"pod-{name}"
        options = _as_docker_options(template["spec"], secrets, tmp_path / name)
        machines.start(host, *template["spec"]["containers"][0]["args"], options=options)
    assert docker("wait", *machines.started).split() == ["0"] * 4
    result = json.loads(re.search(r"^{$.*?^}$", logs(machines.started[0]), re.M | re.S)[0])
    assert allocation(result) == undisturbed


def _as_docker_options(pod, secrets, folder):
    (container,) = pod["containers"]
    options = ["--read-only", "--cap-drop=ALL", f"--user={pod['securityContext']['runAsUser']}"]
    options += [f"--env={variable['name']}={variable['value']}" for variable in container["env"]]
    volumes = {volume["name"]: volume for volume in pod["volumes"]}
    folder.mkdir()
    for mount in container["volumeMounts"]:
        if secret := volumes[mount["name"]].get("secret"):
            for name, content in secrets[secret["secretName"]].items():
                (folder / name).write_bytes(base64.b64decode(content))
            options.append(f"--volume={folder}:{mount['mountPath']}:ro")
        else:
            options.append(f"--tmpfs={mount['mountPath']}:mode=1777")
    return options
