import sys

from fluidspark.cli import main

sys.exit(main())
