import pytest

from stefan_sweep.basics.errors import InputError
from stefan_sweep.inputs.text import read_text

TEXT = "Größe – 5 €\nx: 1\n"
WIDE = ["utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"]


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding, mark",
    [("cp1252", ""), *((name, mark) for name in ["utf-8", *WIDE] for mark in ["", "\ufeff"])],
)
def test_every_encoding_and_line_end_gives_the_clean_text(tmp_path, encoding, mark, line_end):
    (tmp_path / "f").write_bytes((mark + TEXT.replace("\n", line_end)).encode(encoding))
    assert read_text(tmp_path / "f", 1000) == TEXT


def test_one_stray_byte_does_not_garble_the_rest_of_a_utf8_file(tmp_path):
    (tmp_path / "f").write_bytes("Größe ".encode() + "café".encode("cp1252"))
    assert read_text(tmp_path / "f", 1000) == "Größe café"


@pytest.mark.parametrize(
    "content, cause",
    [
        (b"PK\x03\x04sheet", "Excel workbook"),
        (bytes(range(100)), "binary"),
        ("x: 1".encode("utf-16")[:-1], "damaged"),
        (b"1" * 101, "larger than the limit"),
    ],
)
def test_a_file_that_is_no_text_or_too_large_is_refused(tmp_path, content, cause):
    (tmp_path / "f").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read_text(tmp_path / "f", 100)


def test_a_folder_or_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match="is a folder"):
        read_text(tmp_path, 100)
    with pytest.raises(InputError, match="absent does not exist"):
        read_text(tmp_path / "absent", 100)
