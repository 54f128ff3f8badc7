"""Keeps passwords, keys and tokens out of messages and the run table."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

MASK = "***"

_SHORTEST_SECRET = 4  # hiding every "1" would only garble the messages
_SENSITIVE = (
    r"secret|passw(?:or)?d|passphrase|pwd|token|credential|signature|authorization"
    r"|(?:access|account|api|private|encryption|master)[._-]?key"
)
_SENSITIVE_NAME = re.compile(rf"{_SENSITIVE}|[._]key$|[._]sas[._]", re.IGNORECASE)
_NAME = rf"(?<![\w.-])(?=[\w.-]*?(?:{_SENSITIVE}|[._]key\b|[._]sas[._]))[\w.-]+"

# In each, the group "secret" is what gets hidden.
_PATTERNS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        # A key may hold slashes, and a bucket has no port to mistake it for.
        r"""\bs3[an]?://(?P<secret>[^/\s:@"']*:[^\s"']*)@""",
        r"""://(?P<secret>[^/\s:\["']*:(?!\d+/)[^\s"']*)@""",
        r"""\b(?:https?|s?ftp|sc)://(?P<secret>[^/\s:"']+)@""",  # not abfs, which has its container here
        rf"""{_NAME}=(?P<secret>"[^"]+"|'[^']+'|[^\s&;"']+)""",
        rf"""["']{_NAME}["']: ["'](?P<secret>[^"']+)""",
        r"""(?<=\S)[?&][\w.-]+=(?P<secret>[^\s&"']+)""",  # signed URLs name their parts in many ways
    )
]

_known: set[str] = set()


def remember(conf: Iterable[tuple[str, str]]) -> None:
    """From now on hide the secrets among these Spark settings, also where a message quotes them bare."""
    for key, value in conf:
        inside = [found["secret"] for pattern in _PATTERNS for found in pattern.finditer(value)]
        secrets = [value] if _SENSITIVE_NAME.search(key) and not key.endswith("provider") else inside
        _known.update(
            secret
            for secret in secrets
            if len(secret) >= _SHORTEST_SECRET and secret.lower() not in ("true", "false")
        )


def redact(text: str) -> str:
    for secret in sorted(_known, key=len, reverse=True):
        text = re.sub(rf"(?<![^\W_]){re.escape(secret)}(?![^\W_])", MASK, text)
    for pattern in _PATTERNS:
        text = pattern.sub(_masked, text)
    return text


def _masked(found: re.Match[str]) -> str:
    start, end = found.span("secret")
    return found.string[found.start() : start] + MASK + found.string[end : found.end()]


def public_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """Options as they may be stored. Of `conf` only the keys stay: any value could be a secret."""
    return {
        name: dict.fromkeys(dict(value or ()), MASK) if name == "conf" else _public(value)
        for name, value in options.items()
    }


def _public(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [_public(item) for item in value]
    return redact(value) if isinstance(value, str) else value
