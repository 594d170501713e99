"""Histories in which the archive's copies fail, and proof that they would catch a guard's removal."""

import pytest
from model import failing_copies, histories

from dpxpres.archive import looking, volumes

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def _cache(other_file_system, monkeypatch):
    monkeypatch.setattr(failing_copies._Failing, "cache", other_file_system)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", failing_copies.KINDS, ids=lambda kind: kind.__name__)
def test_a_good_copy_exists_at_every_deletion(tmp_path, kind, seed):
    histories.play(tmp_path, seed, kind, length=40)


@pytest.mark.parametrize("guard", [(looking.CopyLook, "at_known_copies"), (volumes, "require_lasting")], ids="ab")
def test_a_history_fails_without_a_guard(tmp_path, monkeypatch, guard):
    monkeypatch.setattr(*guard, lambda *_, **__: None)
    with pytest.raises(AssertionError, match="no standing word that the archive has"):
        for seed in range(8):
            (home := tmp_path / str(seed)).mkdir()
            histories.play(home, seed, failing_copies.FailingByOperator, length=40)
