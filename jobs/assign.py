"""`fluidspark assign` for spark-submit: the same options, always on Spark."""

import sys

from fluidspark.cli import main

if __name__ == "__main__":
    sys.exit(main(["assign", *sys.argv[1:]], job=True))
