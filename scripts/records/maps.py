"""Write the synthetic field maps of `eight_channels`: python -m records.maps FILE VOXELS.

Eight coils stand around an elliptic head. Each one's field falls with the distance from it, and its
phase turns with that distance as it does in tissue at 7 T.
"""

import sys

import numpy as np
from scipy.io import savemat

COILS = 8
HALF_AXES = 0.075, 0.095  # of the head, in metres
COIL_RADIUS, FALL_LENGTH, WAVELENGTH = 0.13, 0.09, 0.16  # in metres
SINUS = 0.0, 0.07, 0.025, 80.0  # a patch of offset: its x and y, its width, and its peak in Hz


def maps(voxels: int) -> dict[str, np.ndarray]:
    """On a square grid that has about so many voxels inside the head."""
    side = round(np.sqrt(voxels * 4 / np.pi * HALF_AXES[1] / HALF_AXES[0]))
    x, y = np.meshgrid(*[np.linspace(-HALF_AXES[1], HALF_AXES[1], side)] * 2, indexing="ij")
    found = {"x": x, "y": y, "mask": np.hypot(x / HALF_AXES[0], y / HALF_AXES[1]) <= 1}
    for coil in range(COILS):
        away = x + 1j * y - COIL_RADIUS * np.exp(2j * np.pi * coil / COILS)
        size = 1 / (1 + (np.abs(away) / FALL_LENGTH) ** 2)
        field = size * np.exp(1j * (np.angle(away) - 2 * np.pi * np.abs(away) / WAVELENGTH))
        found[f"b{coil + 1}"] = field.astype(np.complex64)
    across, up, width, peak = SINUS
    found["offset"] = peak * np.exp(-((np.hypot(x - across, y - up) / width) ** 2))
    return found


if __name__ == "__main__":
    savemat(sys.argv[1], maps(int(sys.argv[2])), do_compression=True)
