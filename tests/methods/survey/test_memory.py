import jax
import pytest

from jaxseis.methods.survey import memory


@pytest.mark.parametrize(("other_gb", "clearings"), [(0.5, [6, 12]), (4.0, [1, 4, 7, 10])])
def test_a_worker_forgets_its_code_only_when_that_has_grown(monkeypatch, other_gb, clearings):
    """Twelve stations each add 0.45 GB of code, and then many add none."""
    code, cleared, limit = [], [], memory.MemoryLimit()
    monkeypatch.setattr(memory, "resident_bytes", lambda: (other_gb + sum(code)) * 2**30)
    monkeypatch.setattr(jax, "clear_caches", lambda: (code.clear(), cleared.append(number)))
    for number in range(1, 100):
        code.append(0.45 * (number <= 12))
        limit.enforce()
    assert cleared == clearings
