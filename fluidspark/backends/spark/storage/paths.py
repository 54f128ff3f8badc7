"""Paths as Spark's readers take them."""

import re
from itertools import takewhile
from typing import TYPE_CHECKING

from fluidspark.backends.spark.session import is_connect

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

VOLUMES = "/Volumes/"  # Databricks mounts these on the client, and its servers refuse them as file: URLs


def spark_uri(path: str, session: "SparkSession") -> str:
    """A URL, or an absolute path on a mounted disk, as the session knows it."""
    plain = not path.startswith("/") or (is_connect(session) and path.startswith(VOLUMES))
    return path if plain else f"file:{path}"


def literal_path(path: str) -> str:
    """The readers treat a path as a pattern; this one matches only itself."""
    return re.sub(r"[][{}*?\\]", r"\\\g<0>", path)


def common_folder(folders: list[str]) -> str:
    """`os.path.commonpath` would drop a slash of the scheme's."""
    levels = zip(*(folder.split("/") for folder in folders), strict=False)
    return "/".join(names[0] for names in takewhile(lambda names: len(set(names)) == 1, levels))
