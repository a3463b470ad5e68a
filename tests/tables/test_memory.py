"""The check of memory sees the caps that a container, a batch system or a shell sets."""

import subprocess
import sys

import pytest

from bayescan._common import limits

GB = 2**30


def machine(root, files):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(f"{text}\n")
    return list(limits._left_in_container(root))


def test_a_cap_on_a_group_above_the_process_counts_and_cached_files_do_not(tmp_path):
    files = {
        "proc/self/cgroup": "0::/slurm/job_7/step_0",
        "sys/fs/cgroup/slurm/job_7/step_0/memory.max": "max",
        "sys/fs/cgroup/slurm/job_7/step_0/memory.current": GB,
        "sys/fs/cgroup/slurm/job_7/memory.max": 8 * GB,
        "sys/fs/cgroup/slurm/job_7/memory.current": 7 * GB,
        "sys/fs/cgroup/slurm/job_7/memory.stat": f"anon {5 * GB}\ninactive_file {2 * GB}",
    }
    assert machine(tmp_path, files) == [3 * GB]


def test_an_older_container_sees_its_own_group_at_the_mount(tmp_path):
    files = {
        "proc/self/cgroup": "5:cpu,cpuacct:/docker/abc\n4:memory:/docker/abc",
        "sys/fs/cgroup/memory/memory.limit_in_bytes": 4 * GB,
        "sys/fs/cgroup/memory/memory.usage_in_bytes": GB,
    }
    assert machine(tmp_path, files) == [3 * GB]


def test_a_system_without_groups_has_no_cap(tmp_path):
    assert machine(tmp_path, {}) == []


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux enforces these caps")
@pytest.mark.parametrize(("kind", "taken"), [("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")])
def test_a_job_beyond_the_process_s_cap_is_refused(kind, taken):
    program = f"""
import resource, psutil
from bayescan._common.limits import check_memory
cap = psutil.Process().memory_info().{taken} + 2**28
resource.setrlimit(resource.{kind}, (cap, cap))
check_memory("The job", 2**29, "Make it smaller.")
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert "InputError: The job needs about 0.5 GB of memory, and 0.2 GB are free" in done.stderr
