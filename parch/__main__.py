import sys

from parch.run.signals import note_early_warning

note_early_warning()  # on a busy file system even the next import can take a while

from parch.cli.main import main  # noqa: E402

sys.exit(main())
