import os
import shutil
import signal
from types import SimpleNamespace

import pytest

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# A shell's background job ignores Ctrl-C, and the tests' own processes would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Run the command in this process, in an empty folder."""
    from ensemble_ctl.cli.main import main

    monkeypatch.chdir(tmp_path)

    def run(*words):
        capsys.readouterr()
        code = main([str(word) for word in words])
        out, err = capsys.readouterr()
        return SimpleNamespace(code=code, out=out, err=err)

    return run


@pytest.fixture(scope="session")
def program():
    """The path of a program that a test needs. Without it the test is skipped, except in CI."""

    def find(name):
        if path := shutil.which(name):
            return path
        give_up = pytest.fail if "ENSEMBLE_CTL_NO_SKIPS" in os.environ else pytest.skip
        return give_up(f"needs {name}")

    return find
