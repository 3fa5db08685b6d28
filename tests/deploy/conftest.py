import fcntl
import json
import os
import sys
from contextlib import contextmanager

import pytest

from tests.deploy.engine import (
    BASE_IMAGE,
    WHEELS,
    Cell,
    Machines,
    call,
    compose_tool,
    docker,
    succeeds,
    unique_name,
    why_no_containers,
)
from tests.support import ROOT, UNDERLAY


@pytest.fixture(scope="session")
def image(tmp_path_factory):
    """The real Dockerfile, built once for all workers, from what an installed wheel writes."""
    if reason := why_no_containers():
        pytest.skip(reason)
    folder = tmp_path_factory.getbasetemp()
    folder = folder.parent if "PYTEST_XDIST_WORKER" in os.environ else folder
    with _shared(folder / "image.json") as state:
        if not state["users"]:
            state["name"] = unique_name()
            _build(tmp_path_factory.mktemp("wheel"), state["name"])
        state["users"] += 1
    yield f"d2d-underlay:{state['name']}"
    with _shared(folder / "image.json") as state:
        state["users"] -= 1
        if not state["users"]:
            _remove(state["name"])


@contextmanager
def _shared(path):
    with path.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        state = json.loads(path.read_text()) if path.exists() else {"users": 0}
        yield state
        path.write_text(json.dumps(state))


def _build(folder, name):
    pip, offline = (
        (sys.executable, "-m", "pip"),
        ("--no-deps", "--no-index", "--find-links", WHEELS),
    )
    call(*pip, "wheel", *offline, "--wheel-dir", folder, ROOT)
    call(*pip, "install", *offline, "--target", folder / "site", *folder.glob("*.whl"))
    installed = {"cwd": folder, "env": os.environ | {"PYTHONPATH": str(folder / "site")}}
    where = call(sys.executable, "-c", "import deploy; print(deploy.__file__)", **installed)
    assert where.startswith(str(folder))
    deploy = "deploy", "--out", "bundle", "--wheels", WHEELS
    call(sys.executable, "-m", "underlay", *deploy, **installed)
    arguments = f"--build-arg=BASE_IMAGE={BASE_IMAGE}", f"--build-arg=BUNDLE={name}"
    tag = f"--tag=d2d-underlay:{name}"
    try:
        docker("build", "--force-rm", tag, *arguments, folder / "bundle/source", timeout=800)
    except BaseException:
        _remove(name)
        raise


def _remove(name):
    succeeds("docker", "image", "rm", f"d2d-underlay:{name}")
    own = "--filter=dangling=true", f"--filter=label=d2d-underlay.bundle={name}"
    for stage in docker("image", "ls", "--quiet", *own).split():
        succeeds("docker", "image", "rm", stage)


@pytest.fixture
def cell(image, tmp_path):
    """Write a compose bundle with these options. It is taken down after the test."""
    made = []

    def deploy(*options, version="v1", command=UNDERLAY):
        tool, name, folder = compose_tool(version), unique_name(), tmp_path / "a cell"
        call(*command, "deploy", "--out", folder, "--name", name, "--image", image, *options)
        made.append(Cell(folder, name, tool))
        return made[-1]

    yield deploy
    for each in made:
        each.remove()


@pytest.fixture
def machines(image):
    made = Machines(image)
    yield made
    made.remove()
