import errno
import os
import stat
import threading
from pathlib import Path

import pytest

from rpjax.runtime.files import write_together


def test_a_link_is_followed_and_the_mode_is_kept(tmp_path):
    real, link = tmp_path / "real", tmp_path / "link"
    real.write_text("earlier")
    real.chmod(0o640)
    link.symlink_to(real)
    write_together({link: b"new"})
    assert link.is_symlink() and real.read_text() == "new"
    assert stat.S_IMODE(real.stat().st_mode) == 0o640


def test_a_pipe_is_written_to_and_stays_a_pipe(tmp_path):
    pipe, received = tmp_path / "pipe", []
    os.mkfifo(pipe)
    reader = threading.Thread(target=lambda: received.append(pipe.read_bytes()), daemon=True)
    reader.start()
    write_together({pipe: b"new"})
    reader.join(10)
    assert received == [b"new"] and pipe.is_fifo()


def test_a_device_is_written_to_and_stays_a_device():
    master, slave = os.openpty()
    device = Path(os.ttyname(slave))
    write_together({device: b"new"})
    assert os.read(master, 3) == b"new" and device.is_char_device()
    os.close(master), os.close(slave)


@pytest.mark.parametrize("locked", ["b", "c", "d"])
def test_a_locked_file_leaves_the_earlier_run_whole(locked, tmp_path, monkeypatch):
    earlier = {"b": "1", "c": "2", "d": "3"}
    for name, text in earlier.items():
        (tmp_path / name).write_text(text)
    replace = Path.replace

    def as_on_windows(source, target):
        if locked in (source.name, Path(target).name):
            raise PermissionError(errno.EACCES, "Access is denied")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    with pytest.raises(PermissionError, match=f"{locked}'$"):
        write_together({tmp_path / name: b"new" for name in "abcd"})
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == earlier
