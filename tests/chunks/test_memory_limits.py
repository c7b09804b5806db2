"""The size guard holds work to the memory of its container."""

import numpy as np
import pytest

import xmgk
from dense import sites
from xmgk.runtime import memory

V1, V2, SMALL = "memory.limit_in_bytes", "memory.max", 2**28


def solved_at_once():
    """A system of 0.24 GiB."""
    rng = np.random.default_rng(0)
    source = sites(rng.random((4000, 2)), rng.normal(size=4000))
    return source.mgk.gp("v", covariance=xmgk.Exponential(0.1, 1), neighborhood=xmgk.Global())


@pytest.fixture
def contain(tmp_path, monkeypatch):
    def write(groups, limits):
        files = {f"sys/fs/cgroup/{name}": limit for name, limit in limits.items()}
        for name, text in (files | {"proc/self/cgroup": groups}).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    monkeypatch.setattr(memory, "_ROOT", tmp_path)
    return write


@pytest.mark.parametrize(
    ("groups", "limits"),
    [
        ("0::/", {V2: SMALL}),
        ("0::/job/step", {f"job/{V2}": SMALL, f"job/step/{V2}": "max"}),
        ("5:cpu:/\n4:memory:/job\n0::/", {f"memory/job/{V1}": SMALL, f"memory/{V1}": 2**63}),
        ("4:memory:/docker/seen/from/the/host", {f"memory/{V1}": SMALL}),
    ],
)
def test_a_containers_limit_applies(contain, groups, limits):
    contain(groups, limits)
    with pytest.raises(ValueError, match=r"needs 0\.2\d* GiB.*0\.2\d* GiB.*container.*Patches"):
        solved_at_once()


@pytest.mark.parametrize(
    ("groups", "limits"),
    [
        ("", {}),
        ("0::/job", {f"job/{V2}": "max", f"other/{V2}": SMALL}),
        ("4:memory:/", {f"memory/{V1}": 2**63}),
    ],
)
def test_with_no_limit_the_machines_memory_applies(contain, groups, limits):
    contain(groups, limits)
    assert memory.of_this_process().owner == "this machine"
    assert solved_at_once().v_mean.chunks
