"""Names for array types. In a block of samples, rows are instants and columns are channels or series."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Integers = NDArray[np.int64]
Flags = NDArray[np.uint8]
Mask = NDArray[np.bool_]
