import pytest
from support.fuzzing import spin

from ensemble_ctl.files.pulses.reading import read_pulse


@pytest.fixture
def load(tmp_path):
    """Read some content from a file of a given name, by default for a spin with u and v."""

    def run(content, name="pulse.txt", system=None, **keys):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_pulse(path, system or spin(channels={"rf": {"x": "u", "y": "v"}}), **keys)

    return run
