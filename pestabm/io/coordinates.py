"""Coordinate systems, each held as "EPSG:code" or as WKT. Only uncommon codes and conversions need rasterio."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

import numpy as np

from pestabm.errors import InputError, require_extra

DEGREES = "EPSG:4326"
LOCAL = "local"  # said of a file whose numbers are the field's own map coordinates, whatever they look like
_UTM = (range(32601, 32661), range(32701, 32761), range(25828, 25839), range(26901, 26924))
_CODE = re.compile(r"(?:urn:ogc:def:crs:)?EPSG:(?:[\d.]*:)?(\d{1,9})", re.IGNORECASE)
_WKT = re.compile(r'[A-Z_]+\s*\[\s*"([^"]*)"')
_UNIT = re.compile(r'UNIT\s*\[\s*"[^"]*"\s*,\s*(\d+\.?\d*(?:[eE][-+]?\d+)?)')


def checked(text: str) -> str:
    """GDAL would take any other text for a path or an address, and open it."""
    text = text.strip()
    if code := _CODE.fullmatch(text):
        return f"EPSG:{int(code[1])}"
    if text.upper().endswith(":CRS84"):
        return DEGREES
    if text != LOCAL and not _WKT.match(text):
        raise InputError(f"expected a coordinate system such as \"EPSG:32631\", or its WKT; found '{text[:40]}'")
    return text


def name_of(crs: str) -> str:
    named = _WKT.match(crs)
    return named[1] if named else crs


@contextmanager
def _gdal(doing: str) -> Iterator[Any]:
    rasterio = require_extra("rasterio", "gis")
    try:
        with rasterio.Env():
            yield rasterio
    except InputError:
        raise
    except Exception as error:  # GDAL's errors have no public base class
        raise InputError(f"cannot {doing}: {error}") from None


@lru_cache(maxsize=32)
def for_rasterio(crs: str) -> Any:
    with _gdal(f"use the coordinate system {name_of(crs)}") as rasterio:
        code = _CODE.fullmatch(crs)
        return rasterio.CRS.from_epsg(int(code[1])) if code else rasterio.CRS.from_wkt(crs)


@lru_cache(maxsize=32)
def metres_per_unit(crs: str | None) -> float | None:
    """None if no one length is true: in degrees, and in Mercator's projection, which stretches with latitude."""
    code = _CODE.fullmatch(crs or "")
    if crs is None or (code and any(int(code[1]) in zones for zones in _UTM)):
        return 1.0
    if crs == DEGREES:
        return None
    level = re.split(r"VERT_?C", for_rasterio(crs).to_wkt() if code else crs)[0]
    stretched = re.search(r'(PROJECTION|METHOD)\s*\[\s*"(Mercator|Popular)', level)
    if stretched or not re.search(r"PROJC|LOCAL_CS|ENGCRS", level):
        return None
    units = _UNIT.findall(level)
    if not units or not 0 < float(units[-1]) < np.inf:
        raise InputError(f"the coordinate system {name_of(crs)} names no unit of length")
    return float(units[-1])


@lru_cache(maxsize=32)
def same(first: str, second: str) -> bool:
    if first == second or (_CODE.fullmatch(first) and _CODE.fullmatch(second)):
        return first == second
    one, other = for_rasterio(first), for_rasterio(second)
    return bool(one == other or (one.to_epsg() and one.to_epsg() == other.to_epsg()))


def converted(points: np.ndarray, source: str, target: str) -> np.ndarray:
    """Points are (point, [east, north]) in every system."""
    with _gdal(f"convert from {name_of(source)} to {name_of(target)}"):
        warp = require_extra("rasterio.warp", "gis")
        moved = np.column_stack(warp.transform(for_rasterio(source), for_rasterio(target), *points.T))
    if not np.isfinite(moved).all():
        raise InputError(f"some points in {name_of(source)} have no place in {name_of(target)}")
    return moved


def utm_zone(points: np.ndarray, crs: str) -> str:
    longitude, latitude = (points if crs == DEGREES else converted(points[:1], crs, DEGREES))[0]
    return f"EPSG:{(32601 if latitude >= 0 else 32701) + int((longitude + 180) // 6) % 60}"


def could_be_degrees(points: np.ndarray) -> bool:
    return bool((np.abs(points) <= [180, 90]).all())
