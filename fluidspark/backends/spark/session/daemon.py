"""Starts the Python workers of a local session that fluidspark made.

Spark puts a zip of pyspark first on their path, which holds no bytecode and so is compiled at each start.
The installed pyspark is the same code.
"""

import runpy
import sys

if __name__ == "__main__":
    sys.path[:] = [path for path in sys.path if not path.endswith(("pyspark.zip", "-src.zip", ".jar"))]
    runpy.run_module("pyspark.daemon", run_name="__main__")
