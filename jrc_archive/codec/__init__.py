"""Joint Reconstruction Codes (J. Duda, arXiv 1505.07056).

A `Code` turns a message into packets, and `decode` rebuilds it from any of them that together hold enough
information, however unequally they are damaged. `theory` says what is enough. Only the names below are
public; the other modules of this package are the kernels, which check nothing.
"""

from . import theory
from .codes import Code, Encoded
from .decoding import Decoded, Method, decode
from .reception import Packet

__all__ = ["Code", "Decoded", "Encoded", "Method", "Packet", "decode", "theory"]
