import sys

from parskel.cli.main import main

sys.exit(main())
