"""Real data that come with Python packages, so that every user has them."""

import numpy as np

from rmu.files.dataset import Dataset


def load_example(name: str) -> Dataset:
    """Return "digits", from scikit-learn, or "indian-pines", from TensorLy."""
    if name == "digits":
        from sklearn.datasets import load_digits

        return Dataset(load_digits().data, ("example: handwritten digits, 8 × 8 pixels each",))
    try:
        from tensorly.datasets import load_indian_pines
    except ImportError as error:
        raise ImportError(
            "the Indian Pines example needs TensorLy, which is in the examples extra; "
            "install it with: pip install 'rmu[examples]'"
        ) from error
    scene = load_indian_pines()
    cube = np.asarray(scene.tensor)
    return Dataset(
        cube.reshape(-1, cube.shape[2]),
        ("example: the AVIRIS scene of Indian Pines",),
        image_shape=(cube.shape[0], cube.shape[1]),
        wavelengths=np.asarray(scene.ticks[1], float),
        wavelength_units="nm",
    )
