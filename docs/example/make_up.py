"""Writes the tutorial's three made-up files beside itself. No real village, station or trap is behind them."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from pyproj import Transformer
from scipy.signal import lfilter

import pestabm

HERE = Path(__file__).parent
SOUTH_WEST = np.array([348_000, 7_686_000])  # in UTM zone 40 south
CORNERS = [(5, 20), (240, 5), (395, 110), (390, 295), (120, 290), (10, 190), (5, 20)]  # metres from there
TRAPS = {"school": (150, 70), "church": (60, 160), "cemetery": (340, 160), "market": (260, 240)}
CLUMPING = 8  # the dispersion of the negative binomial
TRUTH = """
format = 1
model = "aedes_albopictus"
duration = 112
parameters = { K_max = 6000 }  # which the tutorial's fit should find
field = { outline = "boundary.geojson", cell_size = 100 }
weather = { file = "weather.csv", start = 2026-05-04 }
dispersal = { male = 1800, sterile = 1800, female = 300, sterile_mated = 300 }
action = [{ kind = "trap", catch = { female = 15 }, every = 7, where = { shape = "points", file = "places.csv" } }]
"""


def degrees(metres: tuple[int, int]) -> list[float]:
    convert = Transformer.from_crs("EPSG:32740", "EPSG:4326", always_xy=True)
    return [round(value, 6) for value in convert.transform(*(SOUTH_WEST + metres))]


def write_boundary() -> None:
    polygon = {"type": "Polygon", "coordinates": [[degrees(corner) for corner in CORNERS]]}
    feature = {"type": "Feature", "properties": {"name": "A made-up village"}, "geometry": polygon}
    (HERE / "boundary.geojson").write_text(json.dumps(feature) + "\n", encoding="utf-8")


def write_weather(rng: np.random.Generator) -> None:
    days = pd.date_range("2024-01-01", "2026-12-31")
    summer = np.cos(2 * np.pi * (days.day_of_year.to_numpy() - 35) / 365)
    warm, damp = lfilter([0.6], [1, -0.8], rng.normal(size=(2, len(days))))  # spells of a few days
    columns = {
        "Mean temp (°C)": 24 + 3 * summer + 0.7 * warm,
        "Rain (mm)": (rng.random(len(days)) < 0.45) * rng.exponential(8 + 4 * summer),
        "Humidity (%)": 76 + 4 * summer + 3 * damp,
    }
    write_table("weather.csv", pd.DataFrame(columns, days.rename("Date")).round(1).reset_index())


def write_traps(rng: np.random.Generator) -> None:
    places = pd.DataFrame(
        [[name, *degrees(at)] for name, at in TRAPS.items()], columns=["trap", "longitude", "latitude"]
    )
    files = {name: (HERE / name).read_bytes() for name in ("boundary.geojson", "weather.csv")}
    files |= {"truth.toml": TRUTH.encode(), "places.csv": places.to_csv(index=False).encode()}
    expected = pestabm.run(pestabm.load("truth.toml", files=files), "ode").catches()
    log = places.iloc[np.arange(len(expected)) % len(places)].reset_index(drop=True)
    log.insert(0, "date", pd.Timestamp("2026-05-04") + pd.to_timedelta(expected["time"], "D"))
    log["female"] = rng.negative_binomial(CLUMPING, CLUMPING / (CLUMPING + expected["caught_female"]))
    write_table("traps.csv", log)


def write_table(name: str, table: pd.DataFrame) -> None:
    text = "# Made up for the tutorial. Nobody measured this.\n" + table.to_csv(index=False, lineterminator="\n")
    (HERE / name).write_text(text, encoding="utf-8")


if __name__ == "__main__":
    generator = np.random.default_rng(1)
    write_boundary()
    write_weather(generator)
    write_traps(generator)
