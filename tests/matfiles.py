"""Writes MAT-files of version 7.3, which only MATLAB itself does otherwise."""

import h5py
import numpy as np


def save_v73(path, fields, group=""):
    """As MATLAB lays it out: a 512-byte header, reversed axes, compound complex numbers, UTF-16 text."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in fields.items():
            array = np.atleast_2d(
                np.array([*map(ord, value)], np.uint16) if isinstance(value, str) else value
            ).T
            if array.dtype.kind == "c":
                array = np.rec.fromarrays((array.real, array.imag), names="real,imag")
            dataset = file.create_dataset(f"{group}/{name}", data=array, compression="gzip")
            dataset.attrs["MATLAB_class"] = np.bytes_("char" if isinstance(value, str) else "double")
    with open(path, "r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
