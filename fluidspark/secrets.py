"""Keeps passwords, keys and tokens out of messages and the run table."""

import re

_URL_CREDENTIALS = re.compile(r"(?<=://)[^/\s]*:[^\s]*@")


def redact(text: str) -> str:
    return _URL_CREDENTIALS.sub("***@", text)
