import io
import struct
import zlib

import numpy as np
import pytest
from scipy import sparse
from scipy.io import savemat

from gridseam import InputError, read_case
from gridseam.core.text import MAX_FILE_BYTES
from tests.grids.samples import assert_same
from tests.support.power_flow import tables

NAME = "gridseam:rts24"


def saved(variables, **options):
    stream = io.BytesIO()
    savemat(stream, variables, **options)
    return stream.getvalue()


def test_a_struct_with_names_and_extra_fields(read):
    names = np.array([[f"Bus {n}"] for n in range(24)], dtype=object)
    case = tables(NAME) | {"baseMVA": np.uint8(100), "bus_name": names, "A": sparse.csc_array(np.eye(2))}
    grid = read(saved({"grid": case, "other": 1}, do_compression=True), "a.mat")
    assert_same(grid, read_case(NAME), names=False)
    assert grid.buses.name[23] == "Bus 23"
    assert grid.notes == ("fields that are not modelled, and left out: A (extra constraints)",)


def test_separate_tables_in_version_4(read):
    assert_same(read(saved(tables(NAME), format="4"), "a.MAT"), read_case(NAME))


def test_faults_name_the_row(read):
    case = tables(NAME)
    case["gen"][4, 0] = 99
    with pytest.raises(InputError, match=r"a\.mat: gen row 5: bus 99 is not in the bus table"):
        read(saved({"mpc": case}), "a.mat")


def test_files_without_one_case(read):
    whole = saved({"mpc": tables(NAME)})
    unknown_type = whole.replace(struct.pack("<II", 9, 24 * 13 * 8), struct.pack("<II", 0xB909, 24 * 13 * 8))
    assert unknown_type != whole
    for content, message in [
        (saved({"a": tables(NAME), "b": tables(NAME)}), r"several cases \(a, b\)"),
        (saved({"x": 1}), "holds no MATPOWER case"),
        (whole[:1000], "damaged"),
        (unknown_type, "damaged"),
        (b"MATLAB 7.3 MAT-file".ljust(600), "-v7"),
    ]:
        with pytest.raises(InputError, match=message):
            read(content, "a.mat")


def test_the_size_limit_holds_after_unpacking(read):
    packer = zlib.compressobj(1)
    body = b"".join(packer.compress(bytes(MAX_FILE_BYTES // 100)) for _ in range(101)) + packer.flush()
    with pytest.raises(InputError, match="unpacks to more than the limit"):
        read(saved({}) + struct.pack("<II", 15, len(body)) + body, "a.mat")
