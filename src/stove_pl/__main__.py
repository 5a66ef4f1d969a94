import sys

from stove_pl.cli import main

sys.exit(main())
