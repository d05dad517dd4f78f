import gzip
import struct

import numpy as np

from tissuestat.datasets._rdata import RData


def integers(*values):
    return struct.pack(f">{len(values)}i", *values)


def text(word):
    return integers(9, len(word)) + word.encode()


def tagged(name, item):
    return integers(0x402, 1) + text(name) + item


def test_an_integer_na_is_missing():
    columns = integers(13, 2, 7, -(2**31)) + integers(13, 2, 1, 2)
    names = tagged("names", integers(16, 2) + text("age") + text("stage"))
    kind = tagged("class", integers(16, 1) + text("data.frame"))
    frame = integers(0x313, 2) + columns + names + kind + integers(254)
    read = RData(gzip.compress(b"RDX2\nX\n" + integers(2, 0, 0) + tagged("cells", frame) + integers(254))).frame()
    np.testing.assert_array_equal(read["age"], [7, np.nan])
    assert read["stage"].dtype.kind == "i"
