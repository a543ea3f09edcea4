import random

import pytest

from cachecvx.base.errors import InputError
from cachecvx.files.text import read_text

TEXT = 'name = "Café"\nthreshold = "−4 dB"\n'


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "codec", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be"]
)
def test_every_unicode_form_and_line_end(tmp_path, codec, end):
    (tmp_path / "a").write_bytes(TEXT.replace("\n", end).encode(codec))
    assert read_text(tmp_path / "a") == TEXT


@pytest.mark.parametrize(
    ("codec", "words"),
    [
        ("cp1252", "Café Zürich, Größe"),
        ("cp1252", "Größe"),
        ("cp1252", "“macro” – 5 €"),
        ("cp1251", "Базовая станция в центре города"),
        ("gbk", "北京市中心的基站"),
        ("gbk", "流浪地球"),
        ("cp932", "東京の基地局です"),
        ("cp949", "서울 중심의 기지국"),
    ],
)
def test_legacy_code_pages(tmp_path, codec, words):
    (tmp_path / "a").write_bytes(f'name = "{words}"\n'.encode(codec))
    assert read_text(str(tmp_path / "a")) == f'name = "{words}"\n'


def test_a_stray_byte_does_not_spoil_the_rest(tmp_path):
    (tmp_path / "a").write_bytes("Zürich 東京 caf".encode() + b"\xe9")
    assert read_text(tmp_path / "a") == "Zürich 東京 café"


def test_an_empty_file_is_empty_text(tmp_path):
    (tmp_path / "a").touch()
    assert read_text(tmp_path / "a") == ""


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (random.Random(0).randbytes(2000), "binary"),
        (bytes(500), "binary"),
        (TEXT.encode("utf-16")[:-1], "cut short"),
    ],
    ids=["random", "zeros", "cut"],
)
def test_junk_is_refused_by_name(tmp_path, content, message):
    (tmp_path / "junk.toml").write_bytes(content)
    with pytest.raises(InputError, match=rf"junk\.toml.*{message}"):
        read_text(tmp_path / "junk.toml")


def test_what_is_not_a_file_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"absent\.toml: there is no such file"):
        read_text(tmp_path / "absent.toml")
    with pytest.raises(InputError, match="is a folder"):
        read_text(tmp_path)
    with pytest.raises(InputError, match="must be given as a path"):
        read_text(3)
