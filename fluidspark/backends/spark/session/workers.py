"""Spares a reused Python worker two costs that pyspark pays for each task, and that outweigh a small step."""

import gc
import sys
import zipimport

_frozen = False


def prepare_worker() -> None:
    global _frozen
    # Before each task pyspark has every cached zip importer read its archive's directory again.
    # Python makes an importer anew when it needs one, so forgetting them loses nothing.
    for path, importer in list(sys.path_importer_cache.items()):
        if isinstance(importer, zipimport.zipimporter):
            del sys.path_importer_cache[path]
    # After each task it collects garbage, which would walk all the objects of numba and pandas.
    if not _frozen:
        _frozen = True
        gc.freeze()
