import sys

from fixengine.cli import main

sys.exit(main())
