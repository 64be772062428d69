import sys

from parch.cli.main import main

sys.exit(main())
