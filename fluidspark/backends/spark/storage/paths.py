"""Paths as Spark's readers take them."""

import re
from itertools import takewhile


def literal_path(path: str) -> str:
    """The readers treat a path as a pattern; this one matches only itself."""
    return re.sub(r"[][{}*?\\]", r"\\\g<0>", path)


def common_folder(folders: list[str]) -> str:
    """`os.path.commonpath` would drop a slash of the scheme's."""
    levels = zip(*(folder.split("/") for folder in folders), strict=False)
    return "/".join(names[0] for names in takewhile(lambda names: len(set(names)) == 1, levels))
