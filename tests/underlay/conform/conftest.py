import pytest


@pytest.fixture(autouse=True)
def _keep_bytecode(monkeypatch):
    """These tests start a hundred interpreters, which should not each compile our packages."""
    monkeypatch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)
