from pathlib import Path

import pytest

from covdisc_like import InputError, Power, read_power, write_power
from covdisc_like.io.paths import expand_path, resolve_path, resolve_paths


@pytest.fixture
def file(tmp_path, monkeypatch):
    monkeypatch.setenv("SURVEY", str(tmp_path))
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.delenv("ABSENT", raising=False)
    (tmp_path / "pk.txt").touch()
    return tmp_path / "pk.txt"


@pytest.mark.parametrize("text", ["$SURVEY/pk.txt", "${SURVEY}/pk.txt", "~/pk.txt"])
def test_variables_and_home_are_expanded(file, text):
    assert resolve_path(text, what="data") == file


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("${ABSENT}/pk.txt", "variable ABSENT is not set"),
        ("$SURVEY/other.txt", "other.txt does not exist"),
        ("$SURVEY", "is a folder"),
        (3, "must be a file name"),
        ("", "must be a file name"),
    ],
)
def test_a_bad_name_is_refused_with_its_option(file, text, message):
    with pytest.raises(InputError, match=f"^data.*{message}"):
        resolve_path(text, what="data")


def test_a_file_listed_twice_is_refused(file):
    with pytest.raises(InputError, match="twice"):
        resolve_paths([file, "$SURVEY/pk.txt"], what="window")


@pytest.mark.parametrize("is_set", [False, True])
@pytest.mark.parametrize(
    "output", ["out", "{folder}/out", "$INSIDE/out", "${{NEW}}/out", "../a$b/out"]
)
def test_a_dollar_in_a_folders_name_stands_for_itself(tmp_path, monkeypatch, output, is_set):
    folder = tmp_path / "a$b"
    folder.mkdir()
    monkeypatch.chdir(folder)
    monkeypatch.setenv("INSIDE", str(folder))
    monkeypatch.setenv("NEW", str(folder / "c$b"))
    monkeypatch.setenv("b", "elsewhere" if is_set else "")
    written = expand_path(output.format(folder=folder), what="The output").resolve() / "pk.txt"
    write_power(written, Power([0.1, 0.2, 0.3, 0.4], [[4, 3, 2, 1]], ells=(0,)))
    expected = folder / ("c$b/out/pk.txt" if "NEW" in output else "out/pk.txt")
    assert [path for path in tmp_path.rglob("*") if path.is_file()] == [expected]
    assert read_power(str(expected)).k[0] == 0.1
    with pytest.raises(InputError, match=r"a\$b/absent.txt does not exist"):
        resolve_path(str(folder / "absent.txt"), what="data")


@pytest.mark.parametrize("stray", ["~", "$SURVEY"])
def test_a_stray_folder_does_not_capture_a_name(file, monkeypatch, stray):
    monkeypatch.chdir(file.parent)
    (file.parent / stray).mkdir()
    assert resolve_path(Path(stray) / "pk.txt", what="data") == file
