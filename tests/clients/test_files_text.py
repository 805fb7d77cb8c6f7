import gzip

import pytest

from tidebook.messages.errors import TidebookError
from tidebook.messages.text.decoding import read_text

TEXT = "name,price\nZoë,5 €\n"


@pytest.fixture
def read(tmp_path):
    def read(data, max_bytes=1000):
        (tmp_path / "file").write_bytes(data)
        return read_text(tmp_path / "file", max_bytes)

    return read


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_every_encoding_gives_the_same_text(read, encoding, pack):
    assert read(pack(TEXT.encode(encoding))) == TEXT


@pytest.mark.parametrize("end", ["\r\n", "\r", "\r\r\n"])
def test_every_line_end_becomes_a_newline(read, end):
    assert read(TEXT.replace("\n", end).encode()) == TEXT


def test_a_name_is_the_same_in_a_file_that_two_editors_saved(read):
    assert read("Zoë,".encode() + "Zoë".encode("cp1252")) == "Zoë,Zoë"


def test_a_long_file_in_a_code_page_reads_like_a_short_one(read):
    assert read(TEXT.encode("cp1252") * 60_000, max_bytes=2_000_000) == TEXT * 60_000


def test_bytes_outside_the_code_page_stay_distinct(read):
    assert len(set(read(bytes(range(128, 192))))) == 64


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"PK\x03\x04sheet", "Save it as CSV"),
        (b"a,b\nc,\0d and more text\n", "line 2 holds binary data"),
        (TEXT.encode("utf-16")[:-1], "line 2 is not valid utf-16"),
        (gzip.compress(TEXT.encode())[:-9], "damaged or cut short"),
        (b"x" * 1001, "more than 1,000 bytes"),
        (gzip.compress(b"x" * 100_000) * 50, "more than 1,000 bytes"),
    ],
    ids=["workbook", "binary", "torn utf-16", "torn gzip", "large", "gzip bomb"],
)
def test_an_unreadable_file_is_refused_with_the_cause(read, data, cause):
    with pytest.raises(TidebookError, match=cause) as refusal:
        read(data)
    assert refusal.value.code == "FILE_NOT_READABLE"


@pytest.mark.parametrize("name", ["absent.csv", "."])
def test_a_path_that_is_no_file_is_named(tmp_path, name):
    with pytest.raises(TidebookError) as refusal:
        read_text(tmp_path / name, 1000)
    assert refusal.value.code == "FILE_NOT_READABLE"
    assert str(tmp_path / name) in refusal.value.message
