import json
from types import SimpleNamespace

import panel as pn
import pytest
from panel.auth import BasicLoginHandler
from typer.testing import CliRunner

from dashboard.cli import app
from dashboard.cli.accounts import looks_like_a_path


@pytest.fixture
def serve(monkeypatch, tmp_path):
    """Runs the command up to the start of the server, and gives its result and a sign-in."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "accounts.json").write_text(json.dumps({"ana": "first phrase"}))
    started = {}
    monkeypatch.setattr("dashboard.warm_up.warm_up", lambda: None)
    monkeypatch.setattr(pn, "serve", lambda _, **options: started.update(options))

    def signs_in(name, password):
        monkeypatch.setitem(pn.state._server_config, serve, started)
        return BasicLoginHandler._validate(SimpleNamespace(application=serve), name, password)

    def serve(*arguments, **environment):
        result = CliRunner().invoke(app, ["serve", *arguments], env=environment)
        assert bool(started) == (result.exit_code == 0), result.output
        return result, signs_in

    return serve


@pytest.mark.parametrize("option", ["accounts", "password"])
@pytest.mark.parametrize("from_environment", [False, True])
def test_a_file_gives_accounts(serve, option, from_environment):
    result, signs_in = (
        serve(**{f"KRIGEBOARD_{option.upper()}": "accounts.json"})
        if from_environment
        else serve(f"--{option}", "accounts.json")
    )
    assert "1 account" in result.output
    assert signs_in("ana", "first phrase")
    assert not signs_in("bo", "first phrase")
    assert not signs_in("ana", "accounts.json")


def test_a_plain_password_serves_any_name_and_is_not_printed(serve):
    result, signs_in = serve("--password", "correct horse")
    assert "correct horse" not in result.output
    assert signs_in("anyone", "correct horse")
    assert not signs_in("anyone", "wrong")


def test_the_file_is_followed_and_nobody_enters_while_it_is_broken(serve, tmp_path, capsys):
    signs_in, file = serve("--accounts", "accounts.json")[1], tmp_path / "accounts.json"
    file.write_text('{"ana": ')
    assert not signs_in("ana", "first phrase")
    assert "is not JSON" in capsys.readouterr().err
    file.unlink()
    assert not signs_in("ana", str(file))
    file.write_text('{"bo": "zweite Lösung"}', encoding="utf-8-sig")
    assert signs_in("bo", "zweite Lösung")
    assert not signs_in("ana", "first phrase")


@pytest.mark.parametrize("option", ["--accounts", "--password"])
@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"ana: secret", "is not JSON (see line 1)"),
        (b"", "is not JSON"),
        (b'{"ana": "secret\xe9"}', "is not JSON"),
        (b'["ana", "secret"]', "holds no accounts"),
        (b"{}", "holds no accounts"),
        (b'{"ana": 1234}', "'ana' could not sign in"),
        (b'{"ana": ""}', "'ana' could not sign in"),
        (b'{"ana": "secret "}', "'ana' could not sign in"),
    ],
)
def test_a_broken_file_is_refused(serve, tmp_path, option, content, words):
    (tmp_path / "broken").write_bytes(content)
    result = serve(option, "broken")[0]
    assert (result.exit_code, words in result.output) == (2, True)
    assert "secret" not in result.output


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--accounts", "absent"], "Cannot read the accounts file 'absent'"),
        (["--accounts", ""], "Cannot read the accounts file"),
        (["--password", "acounts.json"], "looks like the path of a file"),
        (["--password", "accounts"], "looks like the path of a file"),
        (["--password", "phrase "], "ends with a space"),
        (["--password", "phrase", "--accounts", "accounts.json"], "either --password"),
    ],
)
def test_a_doubtful_option_is_refused(serve, arguments, words):
    result = serve(*arguments)[0]
    assert (result.exit_code, words in result.output) == (2, True)


def test_a_faulty_memory_limit_is_refused_at_the_start(serve):
    assert "such as 8GB" in serve(KRIGEBOARD_MEMORY="lots")[0].output


def test_paths_are_told_from_passwords():
    paths = ["/ect/kb/users", "~/users", "./users", r"C:\Kb\users", "conf/users", "my users.JSON"]
    paths += ["users.jsn", "users.json ", "$HOME/users", "/run/secrets/KB_USERS"]
    passwords = ["a long phrase", "either/or, he said", "p@ss/w0rd!", "dr.who", "v1.2", "hunter2"]
    passwords += ["/k9XqT2bLw8ZmR4vNc1A", "Zm9v/YmFyQmF6+UXV4=="]
    assert [text for text in paths if not looks_like_a_path(text)] == []
    assert [text for text in passwords if looks_like_a_path(text)] == []
