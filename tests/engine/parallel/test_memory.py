import psutil
import pytest

from engine import InputError
from engine.parallel import memory
from engine.parallel.memory import configured_limit, free_memory, left_in_control_groups

VERSION_2 = {
    "proc/self/cgroup": "0::/jobs/one\n",
    "sys/fs/cgroup/jobs/one/memory.max": "max\n",
    "sys/fs/cgroup/jobs/one/memory.current": "300\n",
    "sys/fs/cgroup/jobs/memory.max": "1000\n",
    "sys/fs/cgroup/jobs/memory.current": "700\n",
    "sys/fs/cgroup/jobs/memory.stat": "anon 550\nfile 150\ninactive_file 100\nactive_file 20\n",
}
VERSION_1_IN_A_CONTAINER = {
    "proc/self/cgroup": "5:cpu:/docker/abc\n4:memory:/docker/abc\n0::/\n",
    "sys/fs/cgroup/memory/memory.limit_in_bytes": "2000\n",
    "sys/fs/cgroup/memory/memory.usage_in_bytes": "1500\n",
    "sys/fs/cgroup/memory/memory.stat": "inactive_file 1\ntotal_inactive_file 250\n",
}


@pytest.mark.parametrize(
    ("files", "left"), [(VERSION_2, [420]), (VERSION_1_IN_A_CONTAINER, [750]), ({}, [])]
)
def test_control_groups_count_their_cached_files_as_free(tmp_path, files, left):
    for name, content in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content)
    assert list(left_in_control_groups(tmp_path)) == left


def test_the_tightest_limit_holds(monkeypatch):
    assert 0 < free_memory() <= psutil.virtual_memory().total
    monkeypatch.setattr(memory, "left_in_control_groups", lambda: [5_000, 1_234])
    assert free_memory() == 1_234
    monkeypatch.setenv("KRIGEBOARD_MEMORY", "1MB")  # less than the process has taken
    assert free_memory() == 0


def test_the_configured_limit_needs_a_unit(monkeypatch):
    for text, size in {"8GB": 8e9, "1.5 gib": 1.5 * 2**30, "500MB": 5e8, "": None}.items():
        monkeypatch.setenv("KRIGEBOARD_MEMORY", text)
        assert configured_limit() == size
    for text in ("8", "0GB", "-1GB", "much"):
        monkeypatch.setenv("KRIGEBOARD_MEMORY", text)
        with pytest.raises(InputError, match="such as 8GB"):
            configured_limit()
