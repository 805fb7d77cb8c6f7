import json
import stat

import pytest

from tidebook.clients import Key, TidebookError
from tidebook.messages.key_files import read_key, write_key


@pytest.fixture
def file(tmp_path):
    path = tmp_path / "a.key"
    write_key(path, Key.dev(3))
    return path


def test_a_key_comes_back_and_only_its_owner_can_read_it(file):
    assert read_key(file).seed == Key.dev(3).seed
    assert stat.S_IMODE(file.stat().st_mode) == 0o600


def test_a_key_is_never_overwritten(file):
    with pytest.raises(TidebookError, match="exists already"):
        write_key(file, Key.generate())
    assert read_key(file).seed == Key.dev(3).seed


def test_a_file_that_others_can_read_is_refused(file):
    file.chmod(0o640)
    with pytest.raises(TidebookError, match="chmod 600"):
        read_key(file)


@pytest.mark.parametrize(
    ("change", "problem"),
    [
        ({"format": "other"}, "not a key file"),
        ({"version": 2}, "another version"),
        ({"seed": "00" * 32}, "damaged"),
        ({"seed": 5}, "damaged"),
    ],
)
def test_a_changed_file_is_refused(file, change, problem):
    file.write_text(json.dumps(json.loads(file.read_text()) | change))
    with pytest.raises(TidebookError, match=problem):
        read_key(file)
