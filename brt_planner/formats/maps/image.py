"""The picture of a floor plan."""

from __future__ import annotations

import struct
import warnings
import zlib
from typing import BinaryIO

import numpy as np
from PIL import Image, UnidentifiedImageError

from brt_planner.errors import InputError
from brt_planner.formats import limits
from brt_planner.model.arrays import Matrix

_FORMATS = ("PPM", "PNG", "BMP")
_DAMAGE = OSError, ValueError, SyntaxError, EOFError, OverflowError, struct.error, zlib.error


def read_image(stream: BinaryIO) -> tuple[Matrix, Matrix | None]:
    """The grey of each pixel from 0 to 255, and which pixels are not opaque, if any can be."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Image.DecompressionBombWarning)
            image = Image.open(stream, formats=_FORMATS)
            if image.width * image.height > limits.MAP_CELLS:
                raise Image.DecompressionBombError
            return _pixels(image)
    except InputError:
        raise
    except Image.DecompressionBombError:
        raise InputError(
            f"its header counts more pixels than the limit of {limits.MAP_CELLS:,}; "
            "crop it, or save it with a coarser resolution"
        ) from None
    except UnidentifiedImageError:
        raise InputError("not a PGM, PNG or BMP image, or its header is damaged") from None
    except _DAMAGE as error:
        raise InputError(f"the image is truncated or damaged ({error})") from None


def _pixels(image: Image.Image) -> tuple[Matrix, Matrix | None]:
    if "A" in image.getbands() or "transparency" in image.info:
        image = image.convert("RGBA")
        return np.asarray(image.convert("L")), np.asarray(image.getchannel("A")) < 255
    return np.asarray(image.convert("L")), None
