import pytest

from tests.extras import require_module


@pytest.mark.parametrize("name", ["no_such_package", "no_such_package.server"])
def test_a_missing_module_skips_but_fails_where_everything_is_tested(name, monkeypatch):
    monkeypatch.delenv("MOLREC_TEST_EVERYTHING", raising=False)
    with pytest.raises(pytest.skip.Exception, match=name):
        require_module(name)
    monkeypatch.setenv("MOLREC_TEST_EVERYTHING", "1")
    with pytest.raises(pytest.fail.Exception, match=name):
        require_module(name)
