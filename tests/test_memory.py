"""The memory limit of a job or a container, on stand-ins for the kernel's files."""

import os

import pytest

from tumour_dolfinx import memory

MACHINE = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
V1, V2 = "memory.limit_in_bytes", "memory.max"
UNLIMITED_V1 = 2**63 - 4096

# The process's groups, the branch that is mounted, the kind of mount, its files, and the answer.
LAYOUTS = {
    "job-v2": (
        "0::/slurm/job_7/step_0/task_0",
        "/",
        "cgroup2",
        {
            f"slurm/job_7/step_0/task_0/{V2}": "max",
            f"slurm/job_7/step_0/{V2}": 9000,
            f"slurm/job_7/{V2}": 5000,
            f"slurm/job_8/{V2}": 1000,
        },
        5000,
    ),
    "job-v1": (
        "5:cpu,cpuacct:/other\n4:memory:/slurm/job_7/step_0\n0::/",
        "/",
        "cgroup",
        {V1: UNLIMITED_V1, f"slurm/job_7/step_0/{V1}": 6000, f"other/{V1}": 1000},
        6000,
    ),
    "container-v2": ("0::/", "/", "cgroup2", {V2: 7000}, 7000),
    "container-v1": ("4:memory:/docker/ab/in", "/docker/ab", "cgroup", {f"in/{V1}": 8000}, 8000),
    "unlimited-v1": ("4:memory:/", "/", "cgroup", {V1: UNLIMITED_V1}, MACHINE),
    "unlimited-v2": ("0::/user", "/", "cgroup2", {f"user/{V2}": "max"}, MACHINE),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_tightest_limit_over_the_process_counts(layout, tmp_path, monkeypatch):
    groups, branch, kind, files, expected = LAYOUTS[layout]
    mount = tmp_path / "tree"
    for name, limit in files.items():
        (mount / name).parent.mkdir(parents=True, exist_ok=True)
        (mount / name).write_text(f"{limit}\n")
    (tmp_path / "cgroup").write_text(groups + "\n")
    (tmp_path / "mountinfo").write_text(
        "22 1 8:1 / / rw - ext4 /dev/sda1 rw\n"
        f"30 22 0:26 {branch} {mount} rw shared:4 - {kind} x rw\n"
    )
    monkeypatch.setattr(memory, "_PROCESS", tmp_path)
    assert memory.available_memory() == expected


def test_without_control_groups_it_is_the_machines(tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "_PROCESS", tmp_path)
    assert memory.available_memory() == MACHINE
