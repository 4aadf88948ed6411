import pytest


@pytest.fixture
def tables():
    """A small scenario that runs in a blink."""
    return {
        "seed": 3,
        "schemes": ["sd-rsma", "bd"],
        "system": {"bs_antennas": 4, "user_antennas": [2, 2], "noise_dbm": 0},
        "channel": {"model": "paired", "correlation": 0.8, "csi_error": 0.05},
        "link": {"modulation": "qpsk", "channel_uses": 200},
        "sweep": {"power_dbm": [5, 15]},
        "stop": {"realizations": 6},
    }


@pytest.fixture
def csv_files():
    def read(folder):
        files = {path.name: path.read_bytes() for path in folder.glob("*.csv")}
        assert len(files) == 4
        return files

    return read
