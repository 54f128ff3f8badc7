"""Paths as Spark's readers take them."""

import re


def literal_path(path: str) -> str:
    """The readers treat a path as a pattern; this one matches only itself."""
    return re.sub(r"[][{}*?\\]", r"\\\g<0>", path)
