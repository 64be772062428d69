import os
import pty
import signal

import pytest

from tests.helpers import finish, python_on, sets, start


@pytest.mark.slow
@pytest.mark.parametrize(("connect", "has_bar"), [(pty.openpty, True), (os.pipe, False)])
def test_a_bar_on_a_terminal_and_lines_in_a_log(connect, has_bar):
    endless = sets(time_end=1e6, time_control="fixed", time_dt=0.1)
    reader, writer = connect()
    job = start(python_on(2, "-m", "parch", *endless), stdout=writer)
    os.close(writer)
    shown = b""
    while (b" left" if has_bar else b" left\n") not in shown:
        shown += (more := os.read(reader, 4096))
        assert more, shown
    job.send_signal(signal.SIGUSR1)
    while b"Stopped" not in shown:
        shown += (more := os.read(reader, 4096))
        assert more, shown
    assert finish(job)[0] == 75
    os.close(reader)
    assert b"% |" in shown if has_bar else b"|" not in shown
