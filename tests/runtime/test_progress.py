import concurrent.futures
import signal
import threading

import pytest

from rpjax.runtime import progress


@pytest.mark.parametrize(("shows", "expected"), [(True, True), (None, False), (False, False)])
def test_a_long_fit_names_its_stage_if_anyone_is_watching(shows, expected, monkeypatch, capsys):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(progress, "_TICK_SECONDS", 0.01)

    def work():
        progress.say("thinking")
        threading.Event().wait(0.5)
        return 7

    assert progress.watched(work, shows) == 7
    assert ("rpjax: thinking" in capsys.readouterr().err) == expected


def test_ctrl_c_does_not_wait_for_the_work_which_ends_at_its_next_stage():
    released, ended = threading.Event(), threading.Event()

    def work():
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        released.wait(30)
        with pytest.raises(concurrent.futures.CancelledError):
            progress.say("next")
        ended.set()

    # A run in the background starts with Ctrl-C ignored.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        progress.watched(work, False)
    signal.signal(signal.SIGINT, previous)
    released.set()
    assert ended.wait(30)
