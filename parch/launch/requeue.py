"""A requeued job repeats its command, and must not obey --overwrite a second time."""

import os
from pathlib import Path

from parch.io.files import write_text
from parch.io.folder import RunFolder
from parch.support.errors import warn

RECORD = ".begun-by"


def _this_job() -> str | None:
    number, cluster = os.environ.get("SLURM_JOB_ID"), os.environ.get("SLURM_CLUSTER_NAME")
    return f"job {number} of {cluster}\n" if number else None


def record_beginning(folder: Path) -> None:
    """Record which SLURM job, if any, began the run in this folder.

    Call this after the folder's earlier run has been deleted, and before the first checkpoint.
    """
    if job := _this_job():
        write_text(folder / RECORD, job)
    else:
        (folder / RECORD).unlink(missing_ok=True)


def began_before_requeue(folder: Path) -> bool:
    """Whether this SLURM job began the run in the folder, and has since been requeued.

    SLURM_RESTART_COUNT alone cannot tell: a failed launch also raises it, and a job that is
    submitted from another inherits it.
    """
    if not _this_job() or os.environ.get("SLURM_RESTART_COUNT", "0") == "0":
        return False
    try:
        return (folder / RECORD).read_text(errors="replace") == _this_job()
    except (FileNotFoundError, NotADirectoryError):
        summary = RunFolder(folder).read_summary() if folder.is_dir() else {}
    if summary.get("format_version") == 1 and summary.get("status") in ("running", "stopped"):
        warn(f"this job may have begun the run in {folder} with an older parch, so it is kept")
        record_beginning(folder)
        return True
    return False
