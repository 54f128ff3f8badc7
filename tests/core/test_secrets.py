import pytest

from fluidspark.cli import main
from fluidspark.core import secrets


@pytest.fixture(autouse=True)
def forget(monkeypatch):
    monkeypatch.setattr(secrets, "_known", set())


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("s3a://AKIA:12/ab+c@bucket/edges", "s3a://***@bucket/edges"),
        ("ftp://me:p@ss@host/x is gone", "ftp://***@host/x is gone"),
        ("https://ghp_abc@host/x", "https://***@host/x"),
        ("sc://host:443/;token=abc.def;use_ssl=true", "sc://host:443/;token=***;use_ssl=true"),
        ("https://host/e.csv?sv=2024&sig=a%2Fb", "https://host/e.csv?sv=***&sig=***"),
        ("jdbc:postgresql://db/x?password=abc", "jdbc:postgresql://db/x?password=***"),
        ("['spark.hadoop.fs.s3a.secret.key=abc', 'x']", "['spark.hadoop.fs.s3a.secret.key=***', 'x']"),
        ("{'fs.azure.account.key.a.net': 'abc'}", "{'fs.azure.account.key.a.net': '***'}"),
        ('["s3a://a:b@one/x", "s3a://c:d@two/y"]', '["s3a://***@one/x", "s3a://***@two/y"]'),
    ],
)
def test_credentials_are_hidden(text, shown):
    assert secrets.redact(text) == shown
    assert secrets.redact(shown) == shown


@pytest.mark.parametrize(
    "text",
    [
        "abfss://container@account.dfs.core.windows.net/edges",
        "hdfs://name:8020/user/me@example.org/day=2024-01-0?/part",
        "spark.executor.memory=4g",
        "the column 'token' is missing; did you mean 'tokens'?",
    ],
)
def test_other_text_is_left_alone(text):
    assert secrets.redact(text) == text


def test_settings_are_hidden_where_they_are_quoted_bare():
    secrets.remember(
        [
            ("spark.hadoop.fs.s3a.access.key", "AKIAEXAMPLE"),
            ("spark.driver.extraJavaOptions", "-Xss4m -Djavax.net.ssl.keyStorePassword=hunter22"),
            ("spark.security.credentials.hive.enabled", "false"),
            ("spark.executor.memory", "4096m"),
        ]
    )
    assert secrets.redact("AKIAEXAMPLE, hunter22, false, 4096m") == "***, ***, false, 4096m"


def test_stored_options_keep_no_setting_and_no_credentials():
    options = {"conf": (("spark.x", "anything"),), "remote": "sc://h/;token=abc", "k": (2, 3), "seed": 1}
    assert secrets.public_options(options) == {
        "conf": {"spark.x": "***"},
        "remote": "sc://h/;token=***",
        "k": [2, 3],
        "seed": 1,
    }


def test_a_refused_command_does_not_echo_a_secret(tmp_path, capsys):
    words = ["detect", "e.csv", "-o", str(tmp_path), "--conf", "fs.s3a.secret.key=hunter22", "--conf", "oops"]
    assert main(words) == 2
    message = capsys.readouterr().err
    assert "KEY=VALUE" in message and "hunter22" not in message
