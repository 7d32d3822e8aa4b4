"""Parsing the settings file."""

import subprocess
import sys

import pytest

from clustermend_worker.errors import UserError
from clustermend_worker.files.reading.toml_file import read_toml

CLEAN = '# Réglages\neta = 0.7\npassword = "sésame"\n'


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_settings_read_the_same_however_they_were_saved(save, caplog, encoding, end):
    content = CLEAN.replace("\n", end).encode(encoding)
    assert read_toml(save(content)) == {"eta": 0.7, "password": "sésame"}
    assert ("Windows-1252" in caplog.text) == (encoding == "cp1252")
    assert "same" not in caplog.text


def test_a_comment_may_be_in_any_code_page(save):
    assert read_toml(save("# Настройки\neta = 0.7".encode("cp1251"))) == {"eta": 0.7}


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("a = “hunter2”", "straight quotes"),
        ("a = hunter2", "put text in quotes"),
        (r'a = "C:\Users\hunter2"', "single quotes"),
        ("a = 0,7", "decimal point"),
        ("a = True", "lower case"),
        ("a\xa0= 1", "no-break space"),
        ("a: hunter2", "name = value"),
        ("eta = 1", "given before"),
        ('a = "hunter2 пароль"', "save it as UTF-8"),
    ],
)
def test_a_mistake_gets_its_line_and_advice_but_is_not_quoted(save, line, advice):
    with pytest.raises(UserError, match=rf"^my\.toml, line 2: .*{advice}") as raised:
        read_toml(save(f"eta = 0.7\n{line}\n".encode("cp1251"), "my.toml"))
    assert "hunter2" not in str(raised.value)


def test_settings_and_events_are_read_without_numpy():
    code = (
        "import sys; from clustermend_worker.files.reading import event_file, toml_file;"
        "sys.exit('numpy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
