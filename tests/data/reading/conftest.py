import logging

import pytest

from tsgan_lab.data.reading import read_series


@pytest.fixture
def read(tmp_path):
    """Save text or bytes as a file, and read it."""

    def save_and_read(content, name="data.csv", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_series(path, **options)

    return save_and_read


@pytest.fixture
def notes(caplog, monkeypatch):
    """The reader's log, wherever a command in an earlier test has sent it."""
    logger = logging.getLogger("tsgan_lab.data")
    monkeypatch.setattr(logger, "handlers", [caplog.handler])
    monkeypatch.setattr(logger, "propagate", False)
    monkeypatch.setattr(logger, "disabled", False)
    caplog.set_level(logging.INFO, logger.name)
    return caplog
