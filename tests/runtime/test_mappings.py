import jax
import jax.numpy as jnp
import numpy as np
import pytest

from rpjax.runtime import mappings
from rpjax.runtime.programs import make_room, program

on_linux = pytest.mark.skipif(not mappings._OWN.exists(), reason="only Linux lists its mappings")


@on_linux
@pytest.mark.slow
def test_endless_new_shapes_stay_within_the_limit_on_mappings(tmp_path, monkeypatch):
    @program()
    def running_sum(x):
        return jnp.cumsum(jnp.sort(x))

    running_sum(np.ones(1))  # the compiler's own threads take some
    make_room(0.0)
    in_use = len(mappings._OWN.read_bytes().splitlines())
    (tmp_path / "limit").write_text(str(int((in_use + 60) / 0.7)))
    monkeypatch.setattr(mappings, "_LIMIT", tmp_path / "limit")
    counts = []
    for n in range(2, 50):
        assert np.asarray(running_sum(np.ones(n)))[-1] == n
        counts.append(len(mappings._OWN.read_bytes().splitlines()))
    # Each shape takes at least three.
    assert max(counts) < in_use + 120


def test_making_room_leaves_the_users_own_programs(compilations):
    @jax.jit
    def users_own(x):
        return x + 1

    users_own(1.0)
    make_room(most=-1.0)
    users_own(1.0)
    assert compilations.count("jit(users_own)") == 1


def test_without_a_known_limit_nothing_is_dropped(tmp_path, monkeypatch):
    monkeypatch.setattr(mappings, "_LIMIT", tmp_path / "absent")
    assert mappings.share_in_use() == 0
