"""The day of the year, and the hours from sunrise to sunset."""

import datetime

import numpy as np

from pestabm.scenario.field.grid import Field

_BELOW_HORIZON = np.radians(0.8333)  # the sun's centre, when its upper edge is seen to rise


def days_of_year(start: datetime.date, days: int) -> np.ndarray:
    """1 on 1 January."""
    dates = np.datetime64(start) + np.arange(days)
    return (dates - dates.astype("datetime64[Y]")).astype(float) + 1


def day_length(day_of_year: np.ndarray, latitude: float) -> np.ndarray:
    """The CBM model of Forsythe et al. 1995."""
    revolution = 0.2163108 + 2 * np.arctan(0.9671396 * np.tan(0.00860 * (day_of_year - 186)))
    declination, north = np.arcsin(0.39795 * np.cos(revolution)), np.radians(latitude)
    height = (np.sin(_BELOW_HORIZON) + np.sin(north) * np.sin(declination)) / (np.cos(north) * np.cos(declination))
    return 24 - 24 / np.pi * np.arccos(np.clip(height, -1, 1))


def latitude_of(field: Field) -> float | None:
    """Of its centre, if it lies on a map."""
    centre = field.in_degrees(field.centres.mean(axis=0, keepdims=True))
    return None if centre is None else float(centre[0, 1])
