import os
import signal
import subprocess
import sys

import pytest

from covdisc_like.errors import InputError
from covdisc_like.io import atomic
from covdisc_like.io.atomic import atomic_write, check_writable

posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and resource limits")
PRELUDE = """
import sys
from covdisc_like.io import atomic
if sys.argv[2] == "False":
    atomic._open_nameless = lambda folder: None
"""


@pytest.fixture(params=[True, False], ids=["nameless draft", "named draft"])
def nameless(request, monkeypatch, tmp_path):
    if not request.param:
        monkeypatch.setattr(atomic, "_open_nameless", lambda folder: None)
    elif probe := atomic._open_nameless(tmp_path):
        probe.close()
    else:
        pytest.skip("this file system has no nameless files")
    return request.param


@pytest.fixture
def result(tmp_path):
    path = tmp_path / "result.txt"
    path.write_text("old")
    return path


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def test_a_result_is_replaced_only_on_request(result, nameless):
    result.chmod(0o640)
    with pytest.raises(InputError, match=r"result.txt exists.*--force"), atomic_write(result):
        pass
    with atomic_write(result, overwrite=True) as file:
        file.write(b"new")
        file.flush()
        assert result.read_text() == "old"
    assert contents(result.parent) == {"result.txt": "new"}
    assert result.stat().st_mode & 0o777 == 0o640


def test_a_result_that_appears_during_the_write_is_kept(tmp_path, nameless):
    path = tmp_path / "result.txt"
    with pytest.raises(InputError, match="exists"), atomic_write(path) as file:
        file.write(b"second")
        path.write_text("first")
    assert contents(tmp_path) == {"result.txt": "first"}


def test_an_interrupt_changes_nothing(result, nameless):
    with pytest.raises(KeyboardInterrupt), atomic_write(result, overwrite=True) as file:
        file.write(b"half")
        raise KeyboardInterrupt
    assert contents(result.parent) == {"result.txt": "old"}


@posix
def test_running_out_of_space_changes_nothing(result, nameless):
    """The kernel itself refuses the write partway, as on a full disk or at a quota."""
    program = PRELUDE + (
        "import resource\n"
        "from covdisc_like.io.text.table import write_table\n"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (20000, 20000))\n"
        "write_table(sys.argv[1], [[1 / 3] * 100] * 100, overwrite=True)\n"
    )
    command = [sys.executable, "-B", "-c", program, result, str(nameless)]
    last_line = subprocess.run(command, capture_output=True, text=True).stderr.splitlines()[-1]
    assert "nothing was written" in last_line and "result.txt" in last_line
    assert contents(result.parent) == {"result.txt": "old"}


@posix
def test_a_kill_in_mid_write_changes_nothing(result, nameless):
    program = PRELUDE + (
        "with atomic.atomic_write(sys.argv[1], overwrite=True) as file:\n"
        "    file.write(b'half' * 100000)\n"
        "    print('writing', flush=True)\n"
        "    sys.stdin.read()\n"
    )
    command = [sys.executable, "-c", program, result, str(nameless)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        assert writer.stdout.readline() == b"writing\n"
        writer.kill()
        assert writer.wait() == -signal.SIGKILL
    left = contents(result.parent)
    assert left.pop("result.txt") == "old"
    assert [name[0] + name[-5:] for name in left] == ([] if nameless else ["..part"])


@posix
def test_a_link_is_written_through_and_folders_are_made(tmp_path, nameless):
    link, target = tmp_path / "link", tmp_path / "new" / "folder" / "result.txt"
    link.symlink_to(target)
    with atomic_write(link) as file:
        file.write(b"new")
    assert link.is_symlink() and target.read_text() == "new"


@posix
def test_impossible_outputs_are_refused_before_the_work(result):
    os.mkfifo(result.with_name("pipe"))
    for path, cause in (
        (result.parent, "is a folder"),
        (result / "below.txt", "is not a folder"),
        (result.with_name("pipe"), "pipe or a device"),
    ):
        with pytest.raises(InputError, match=cause):
            check_writable(path, overwrite=True)


@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.parametrize("name", ["pk.txt", "soft.txt", "hard.txt", "new/../pk.txt"])
def test_an_output_that_is_an_input_is_always_refused(tmp_path, name, overwrite):
    data = tmp_path / "pk.txt"
    data.write_text("data")
    (tmp_path / "soft.txt").symlink_to(data)
    (tmp_path / "hard.txt").hardlink_to(data)
    inputs = [None, tmp_path / "absent.txt", str(data)]
    with pytest.raises(InputError, match="would destroy the input") as caught:
        check_writable(tmp_path / name, overwrite=overwrite, inputs=inputs)
    assert "--force" not in str(caught.value)
    assert check_writable(tmp_path / "other.txt", overwrite=overwrite, inputs=inputs)
