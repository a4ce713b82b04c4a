"""The limits of the process's own control groups, read from a made-up file system."""

import math

import pytest

from fbenumba._base import checks, control_groups, threads

V2 = "30 23 0:26 {root} {top} rw shared:4 - cgroup2 cgroup2 rw,nsdelegate\n"
V1 = """22 1 8:1 / / rw - ext4 /dev/sda1 rw
31 23 0:27 {root} {top}/cpuset rw - cgroup cgroup rw,cpuset
32 23 0:28 {root} {top}/cpu rw - cgroup cgroup rw,cpu,cpuacct
33 23 0:29 {root} {top}/memory rw - cgroup cgroup rw,memory
34 23 0:30 / {top}/unified rw - cgroup2 cgroup2 rw
"""
V1_GROUPS = "5:memory:{0}\n3:cpu,cpuacct:{0}\n2:cpuset:/other\n0::/\n"
CASES = {
    "a job's task, limited further up": (
        "0::/slurm/job/task\n",
        V2,
        "/",
        {
            "slurm/memory.max": 9000,
            "slurm/job/memory.max": 4096,
            "slurm/job/task/memory.max": "max",
            "slurm/other/memory.max": 1,
            "slurm/job/cpu.max": "150000 100000",
            "slurm/job/task/cpu.max": "max 100000",
        },
    ),
    "a container": ("0::/\n", V2, "/", {"memory.max": 4096, "cpu.max": "75000 50000"}),
    "version 1": (
        V1_GROUPS.format("/job/task"),
        V1,
        "/",
        {
            "memory/memory.limit_in_bytes": 2**63 - 4096,
            "memory/job/memory.limit_in_bytes": 4096,
            "cpu/job/cpu.cfs_quota_us": -1,
            "cpu/job/cpu.cfs_period_us": 100000,
            "cpu/job/task/cpu.cfs_quota_us": 150000,
            "cpu/job/task/cpu.cfs_period_us": 100000,
        },
    ),
    "a container that mounts only its own group": (
        V1_GROUPS.format("/docker/abc"),
        V1,
        "/docker/abc",
        {
            "memory/memory.limit_in_bytes": 4096,
            "memory/docker/memory.limit_in_bytes": 1,
            "cpu/cpu.cfs_quota_us": 150000,
            "cpu/cpu.cfs_period_us": 100000,
        },
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_the_tightest_limit_on_the_way_up_counts(case, tmp_path, monkeypatch):
    groups, mounts, root, files = CASES[case]
    top = tmp_path / "with space"
    for name, value in files.items():
        (top / name).parent.mkdir(parents=True, exist_ok=True)
        (top / name).write_text(f"{value}\n")
    (tmp_path / "cgroup").write_text(groups)
    (tmp_path / "mountinfo").write_text(
        mounts.format(root=root, top=str(top).replace(" ", r"\040"))
    )
    monkeypatch.setattr(control_groups, "_PROCESS", tmp_path)
    monkeypatch.setattr(threads, "_quota", threads._quota.__wrapped__)
    assert (checks.memory_limit(), control_groups.cpus(), threads.cpu_count()) == (4096, 1.5, 1)


def test_a_system_without_them_has_no_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(control_groups, "_PROCESS", tmp_path)
    assert control_groups.memory() == control_groups.cpus() == math.inf
