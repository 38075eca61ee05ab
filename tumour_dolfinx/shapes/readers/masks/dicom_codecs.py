"""A plugin for pydicom, which decodes through imagecodecs what it cannot decode alone."""

from collections.abc import Callable
from typing import Any

import imagecodecs
import numpy as np
from pydicom import uid
from pydicom.pixels import get_decoder, pixel_array

from ...contents import Unusable

_CODECS: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(uid.JPEGLSTransferSyntaxes, imagecodecs.jpegls_decode),
    **dict.fromkeys([uid.JPEGLossless, uid.JPEGLosslessSV1], imagecodecs.ljpeg_decode),
    uid.JPEGExtended12Bit: imagecodecs.jpeg8_decode,
}


def is_available(syntax: str) -> bool:
    return syntax in _CODECS


def decode_frame(data: bytes, runner: Any) -> bytes:
    pixels = _CODECS[runner.transfer_syntax](data)
    runner.set_option("bits_allocated", 8 * pixels.itemsize)
    runner.set_option("planar_configuration", 0)
    return pixels.tobytes()


def decoded(dataset: Any, index: int) -> np.ndarray:
    """One frame. A data set that was read without its pixels finds them in its file."""
    syntax = dataset.file_meta.TransferSyntaxUID
    try:
        decoder = get_decoder(syntax)
    except NotImplementedError:
        decoder = None
    if decoder and is_available(syntax) and __name__ not in decoder.available_plugins:
        decoder.add_plugin(__name__, (__name__, decode_frame.__name__))
    if not (decoder and decoder.is_available):
        raise Unusable(
            f'is compressed as "{syntax.name}", which cannot be read. Export it uncompressed.'
        )
    return pixel_array(dataset if "PixelData" in dataset else dataset.filename, index=index)
