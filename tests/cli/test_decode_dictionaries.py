"""Which of the files given to `decode -d` reads a message."""

import pytest

from fixengine.cli import main
from tests.cli.decoding import frame
from tests.dictionary.samples import both_layers, defined, members, xml

ORDER = "11=A1|5002=blue|"


def application(root):
    return xml(members("ClOrdID", "Book"), defined(5002, "Book"), root=root)


@pytest.fixture
def check(tmp_path, capsys):
    def check(log, texts, *options):
        (tmp_path / "a.log").write_bytes(log)
        for number, text in enumerate(texts):
            (tmp_path / f"file{number}").write_text(text)
            options += ("-d", str(tmp_path / f"file{number}"))
        return main(["decode", "--check", *options, str(tmp_path / "a.log")]), capsys.readouterr().err

    return check


@pytest.mark.parametrize("root", ['type="FIXT" major="1" minor="1"', 'major="5" minor="0" servicepack="2"'])
def test_one_file_for_both_layers(check, root):
    status, err = check(frame(body=f"5001=north|{ORDER}", begin="FIXT.1.1"), [both_layers(root)])
    assert (status, "was not used" in err) == (0, False)


def test_an_application_file_comes_before_the_transports_messages(check):
    texts = [both_layers(), xml(members("Symbol"), root='major="5" minor="0"')]
    status, err = check(frame(body="55=ZED|", begin="FIXT.1.1"), texts)
    assert (status, "file0: its application messages give way" in err) == (0, True)


def test_the_default_version_takes_a_file_with_another_label(check):
    log, text = (
        frame(body=f"1128=7|{ORDER}", begin="FIXT.1.1"),
        application('major="5" minor="0" servicepack="1"'),
    )
    assert "file0 was not used: it defines FIX.5.0SP1" in check(log, [text])[1]
    status, err = check(log, [text], "--default-version", "FIX.5.0")
    assert (status, "file0: the file is labelled FIX.5.0SP1, and is used for FIX.5.0" in err) == (0, True)


def test_a_fix_4_file_keeps_its_version_beside_a_fix_5_default(check):
    log = frame(body=ORDER) + frame(begin="FIXT.1.1")
    assert check(log, [application('major="4" minor="4"')], "--default-version", "FIX.5.0SP2")[0] == 0


def test_a_file_that_another_replaces_is_reported(check):
    err = check(frame(), ["extends = 'FIX.4.4'"] * 2)[1]
    assert "file0 was not used: messages of FIX.4.4 were read by another file" in err
    assert "file1" not in err


def test_a_dialect_is_used_by_its_name(check):
    texts = [f"extends = 'FIX.5.0'\ncstm_appl_ver_id = '{name}'" for name in "ABC"]
    log = frame(begin="FIXT.1.1", route="1129=A|49=FUND|56=BROKER|") + frame(begin="FIXT.1.1")
    assert [f"file{number} was not used" in check(log, texts)[1] for number in range(3)] == [
        False,
        True,
        False,
    ]


def test_a_files_warnings_are_printed(check):
    assert "file0: message Order: <feld> has no meaning" in check(frame(), [xml("<feld/>")])[1]
