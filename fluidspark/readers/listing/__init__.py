"""Which files a path stands for. A disk or Spark only offers candidates, and `Selection` decides for both."""

import os
import posixpath
import re
from collections.abc import Iterator
from fnmatch import fnmatchcase
from itertools import compress, takewhile

from fluidspark.readers.files import InputFile, brace_choices, is_data, matches, missing, read_pipe, reading
from fluidspark.readers.listing.lakes import current_on_disk

_ORIGIN = re.compile(r"([^/]*:)?(//[^/]*)?(?=/|$)")  # a scheme and a host, or a drive


class Selection:
    """A file, a folder or a pattern. Wildcards, and the walk below what they match, pass over all that is no data."""

    def __init__(self, path: str) -> None:
        origin = _ORIGIN.match(path)
        self._absolute, path = origin is not None, path[origin.end() if origin else 0 :]
        self._patterns = [_names_in(each) for each in dict.fromkeys([path, *brace_choices(path)])]

    def file(self, path: str, name: str, size: int) -> InputFile | None:
        """The file at this full path, if it is selected."""
        names = path.replace(os.sep, "/").split("/")
        first = 3 if names[1:2] == [""] else 1
        for start in [first] if self._absolute else range(first, len(names)):
            for pattern in self._patterns:
                if (matched := _matched(pattern, names[start:])) is not None:
                    pairs = zip(self._patterns[0], names[start:], strict=False)
                    literal = len(list(takewhile(lambda pair: pair[0] == pair[1], pairs)))
                    root, base = (_folder(path, names, start + depth) for depth in (matched, literal))
                    return InputFile(path, name, size, root, base)
        return None


def _names_in(path: str) -> list[str]:
    return [name for name in posixpath.normpath(path).split("/") if name not in ("", ".", "..")]


def _folder(path: str, names: list[str], depth: int) -> str:
    """Nothing where that is the file itself."""
    return path[: max(len("/".join(names[:depth])), 1)] if depth < len(names) else ""


def _matched(pattern: list[str], names: list[str]) -> int | None:
    """How many of the first names the pattern takes, if it selects the file."""
    if not pattern:
        return 0 if all(map(is_data, names)) else None
    if pattern[0] == "**":
        lengths = range(len(list(takewhile(is_data, names))), -1, -1)
    elif names and (names[0] == pattern[0] or (is_data(names[0]) and fnmatchcase(names[0], pattern[0]))):
        lengths = range(1, 2)
    else:
        return None
    for length in lengths:
        if (rest := _matched(pattern[1:], names[length:])) is not None:
            return length + rest
    return None


def list_files(path: str) -> list[InputFile]:
    """The files of a local path, folder or pattern, in a fixed order."""
    if not (found := matches(path)):
        raise missing(path)
    files: list[InputFile] = []
    selection = Selection(os.path.abspath(path).replace(os.sep, "/"))
    with reading(path):
        for match in found:
            if not (os.path.isdir(match) or os.path.isfile(match)):
                files.append(read_pipe(match))
                continue
            for name in _walk(match, frozenset()) if os.path.isdir(match) else [match]:
                if file := selection.file(os.path.abspath(name), name, os.path.getsize(name)):
                    files.append(file)
        return list(compress(files, current_on_disk([file.path for file in files])))


def _walk(folder: str, above: frozenset[str]) -> Iterator[str]:
    real = os.path.realpath(folder)
    for name in sorted(filter(is_data, os.listdir(folder))) if real not in above else ():
        path = os.path.join(folder, name)
        if not os.path.isdir(path):
            yield path
        else:
            yield from _walk(path, above | {real})
