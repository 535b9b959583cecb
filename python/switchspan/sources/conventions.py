"""What an array's attributes say of its numbers, by the conventions of netCDF and xarray."""

from __future__ import annotations

import base64
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..model.precision import Precision
from .errors import located

# What netCDF stores for a value that was masked or never written, unless `_FillValue` differs.
_NETCDF_FILLS = {"f4": 15 * 2.0**119, "f8": 15 * 2.0**119, "i2": 1 - 2**15, "i4": 1 - 2**31}
_NETCDF_FILLS |= {"i8": 2 - 2**63, "u2": 2**16 - 1, "u4": 2**32 - 1, "u8": 2**64 - 2}
# The netCDF library, NCO and the CF conventions each spell these in their own way.
_DIGITS = re.compile(r".*significant_?digits|quantization_nsd", re.IGNORECASE)
_BITS = re.compile(r".*significant_?bits|quantization_nsb", re.IGNORECASE)
_BITS_AS_DIGITS = ("significant_digits", "BitRound")
_PACKING = ("scale_factor", "add_offset")
_ZARR_STAGES = ("filters", "serializer", "compressors")
_LOSSLESS_CODECS = re.compile(
    "bytes|transpose|sharding_indexed|zlib|gzip|bz2|lzma|blosc|zstd|lz4|shuffle|pcodec|base64"
    "|crc32c?|adler32|fletcher32|jenkins_lookup3|packbits"
)


@dataclass(frozen=True)
class Encoding:
    """How stored numbers differ from the states that they stand for."""

    missing: tuple[float, ...] = ()
    #: Stored numbers outside these limits are missing too.
    valid: tuple[float, float] | None = None
    #: The scale and the offset that unpack a stored number.
    packing: tuple[float, float] | None = None
    #: The roundings beyond that of the type.
    errors: tuple[Precision, ...] = ()
    unit: str = ""

    @property
    def literal(self) -> bool:
        """Whether every stored number stands for itself."""
        return not (self.missing or self.valid or self.packing)

    def precision(self, *dtypes: np.dtype[Any]) -> Precision:
        """Return the precision of numbers that suffered each error, and are held in `dtypes`."""
        total = Precision.of(*dtypes)
        for error in self.errors:
            total = Precision(
                total.relative + error.relative * (1 + total.relative),
                (total.absolute + error.absolute) * (1 + total.relative + error.relative),
                f"{total.label} with {error.label}",
            )
        return total

    def decode(self, stored: NDArray[Any]) -> NDArray[Any]:
        """Return the states, with NaN for those that are missing."""
        states = stored
        with np.errstate(over="ignore", invalid="ignore"):
            if self.packing:
                states = stored.astype(np.float64) * self.packing[0] + self.packing[1]
            gaps = [stored == marker for marker in self.missing]
            if self.errors and not self.packing:  # A marker may have been rounded with the rest.
                near = self.precision(stored.dtype)
                for marker in map(float, self.missing):
                    gaps.append(abs(stored - marker) < near.relative * abs(marker) + near.absolute)
            if self.valid:
                gaps += [stored < self.valid[0], stored > self.valid[1]]
        for gap in gaps:
            if gap.any():
                states = np.where(gap, np.nan, states)
        return states


def encoding_of(
    attributes: Mapping[str, Any], dtype: np.dtype[Any], *, fill: Any = None, netcdf: bool = False
) -> Encoding:
    """Read the attributes of an array, whose unwritten parts hold `fill`."""
    if dtype.kind not in "fiu":
        return Encoding()
    missing = _numbers(attributes, "_FillValue") + _numbers(attributes, "missing_value")
    # A writer gets a fill of zero without asking, but xarray keeps _FillValue there in Zarr 2.
    if fill or (fill == 0 and "_ARRAY_DIMENSIONS" in attributes and "_FillValue" not in attributes):
        missing += np.ravel(fill).tolist()
    if netcdf and "_FillValue" not in attributes and dtype.str[1:] in _NETCDF_FILLS:
        missing.append(_NETCDF_FILLS[dtype.str[1:]])
    limits = _numbers(attributes, "valid_range")
    low = limits[:1] + _numbers(attributes, "valid_min")
    high = limits[1:] + _numbers(attributes, "valid_max")
    valid = (max(low, default=-math.inf), min(high, default=math.inf)) if low or high else None
    if dtype.kind == "i" and "true" in str(attributes.get("_Unsigned")).lower():
        raise ValueError("its signed integers are marked _Unsigned; save it as floats")
    quantised, (packing, packed) = _quantisation(attributes), _packing(attributes, dtype)
    if quantised and packed:
        raise ValueError("its scale_factor or add_offset cannot be undone; save it unpacked")
    markers = tuple(sorted({marker for marker in missing if not math.isnan(marker)}))
    return Encoding(markers, valid, packing, (*quantised, *packed), stated_unit(attributes))


def stated_unit(attributes: Mapping[Any, Any]) -> str:
    """Return the unit that the attributes of an array or a column give, without a time's origin."""
    for key in ("units", "unit", "Units", "Unit", b"units", b"unit"):
        if key in attributes:
            words = np.ravel(attributes[key]).tolist()
            texts = (it.decode(errors="replace") if type(it) is bytes else str(it) for it in words)
            return ", ".join(texts).partition(" since ")[0]
    return ""


def encoding_in_memory(array: Any, name: str) -> Encoding:
    """Read an open array of xarray, h5py, Zarr or netCDF4, whose library may have unpacked it."""
    attributes, undone = (
        found if isinstance(found := getattr(array, key, None), Mapping) else {}
        for key in ("attrs", "encoding")
    )
    dtype = held if isinstance(held := getattr(array, "dtype", None), np.dtype) else np.dtype(float)
    if netcdf := hasattr(array, "ncattrs"):
        attributes = {key: array.getncattr(key) for key in array.ncattrs()}
        digits, mode = array.quantization() or (None, None)
        undone = {"significant_digits": digits, "quantize_mode": mode}
        if array.scale:
            keys = attributes.keys() & {*_PACKING, "_Unsigned"}
            undone |= {key: attributes.pop(key) for key in keys} | {"dtype": dtype}
    stored = np.dtype(undone.get("dtype", int))
    xarray = hasattr(array, "coords")  # It is slow to say that it lacks an attribute.
    fill = None if xarray else getattr(array, "fill_value", getattr(array, "fillvalue", None))
    with located(name):
        left = encoding_of(attributes, dtype, fill=fill, netcdf=netcdf)
        unpacked, packed = _packing(undone, stored)
        errors = [*left.errors, *_quantisation(undone), *packed]
    if left.packing not in (None, (1, 0)):
        raise ValueError(
            f"{name} is packed with scale_factor or add_offset, so its numbers are not the "
            "states; open it with xarray, which unpacks them"
        )
    _refuse_lossy_filters(None if xarray else array, undone, dtype, name)
    if stored.kind == "f" and stored.itemsize < 8:
        errors.append(replace(Precision.of(stored), label=f"storage as {stored.name}"))
    # Markers and limits speak of the stored numbers, and xarray keeps limits through arithmetic.
    missing = () if unpacked and netcdf else left.missing
    valid = None if unpacked or xarray else left.valid
    return Encoding(missing, valid, None, tuple(dict.fromkeys(errors)))


def lossy_codec(settings: object, dtype: np.dtype[Any]) -> str | None:
    """Return the first of Zarr's codecs, in nested `settings`, that is not known to be lossless."""
    for codec in re.findall(r"'(?:id|name)': '(?:numcodecs\.)?([^']*)'", repr(settings)):
        # Differences of floats are rounded, and their errors add up.
        if not _LOSSLESS_CODECS.fullmatch(codec) and (codec != "delta" or dtype.kind == "f"):
            return str(codec)
    return None


def _refuse_lossy_filters(
    array: Any, undone: Mapping[str, Any], dtype: np.dtype[Any], name: str
) -> None:
    stages = [getattr(array, k, None) or undone.get(k) for k in _ZARR_STAGES]
    codecs = [it for each in stages for it in (each if isinstance(each, tuple | list) else [each])]
    settings: list[Any] = [getattr(c, "to_dict", getattr(c, "get_config", dict))() for c in codecs]
    scaled = getattr(array, "scaleoffset", None) is not None and dtype.kind == "f"
    if lossy := "scaleoffset" if scaled else lossy_codec(settings, dtype):
        raise ValueError(
            f"{name} was rounded by the lossy filter {lossy}; open its file with open_data, "
            "and say with digits= how many significant digits are right"
        )


def _numbers(attributes: Mapping[str, Any], name: str) -> list[float]:
    """Return Python's numbers, which NumPy compares with an array in the array's own type."""
    if name not in attributes or (value := attributes[name]) is None:
        return []
    try:
        if isinstance(value, str) and value.endswith("="):  # As xarray spells it in Zarr 3.
            value = np.frombuffer(base64.b64decode(value), "<f8")
        return [each if isinstance(each, int) else float(each) for each in np.ravel(value).tolist()]
    except (TypeError, ValueError):
        if name in ("_FillValue", "missing_value"):
            return []  # A word such as "none" matches no number.
        raise ValueError(f"its attribute {name} is not a number") from None


def _quantisation(attributes: Mapping[str, Any]) -> list[Precision]:
    """Allow a whole step of each rounding, since some writers cut off instead."""
    errors = []
    for name in map(str, attributes):
        decimals, digits = name == "least_significant_digit", _DIGITS.fullmatch(name)
        for n in _numbers(attributes, name) if decimals or digits or _BITS.fullmatch(name) else ():
            if decimals:
                errors.append(Precision(0, 10.0**-n, f"{n:g} decimals"))
            elif digits and (name, attributes.get("quantize_mode")) != _BITS_AS_DIGITS:
                errors.append(Precision(10.0 ** (1 - n), 0, f"{n:g} significant digits"))
            else:
                errors.append(Precision(2.0**-n, 0, f"{n:g} significant bits"))
    return errors


def _packing(
    attributes: Mapping[str, Any], dtype: np.dtype[Any]
) -> tuple[tuple[float, float] | None, list[Precision]]:
    """Return the scale and the offset of numbers that were packed in `dtype`, and their error."""
    scales, offsets = (_numbers(attributes, name) for name in _PACKING)
    both = (scales or [1.0]) + (offsets or [0.0])
    if both == [1, 0] and (dtype.kind == "f" or not scales + offsets):
        return None, []
    if len(both) > 2 or not np.isfinite(both).all():
        raise ValueError("its scale_factor or add_offset cannot be undone; save it unpacked")
    scale, offset = both
    # Packing and unpacking round twice each, maybe in float32, and some writers cut off.
    types = (np.asarray(attributes.get(name) or 0).dtype for name in _PACKING)
    relative = 5 * Precision.of(dtype, np.float32, *types).relative
    step = abs(scale) * (Precision.of(dtype).absolute if dtype.kind == "f" else 1)
    error = Precision(relative, step + relative * abs(offset), f"a scale_factor of {scale:.3g}")
    return (scale, offset), [error]
