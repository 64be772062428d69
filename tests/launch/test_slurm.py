"""The text of job scripts. test_jobs_under_slurm.py runs them."""

import subprocess
import sys
from pathlib import Path

from tests.helpers import CHECKOUT


def test_the_scripts_in_jobs_are_current():
    def texts(folder):
        return {path.name: path.read_text() for path in folder.glob("*.sh")}

    subprocess.run([sys.executable, CHECKOUT / "tools/write-jobs", "."], check=True)
    assert texts(CHECKOUT / "jobs") == texts(Path()), "run tools/write-jobs"


def test_a_job_refuses_text_that_would_end_a_directive(cli):
    status, out, err = cli("job", "--partition", "a\nrm -rf ~")
    assert (status, out, "control characters" in err) == (2, "", True)
