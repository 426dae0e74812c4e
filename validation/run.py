"""Makes the tables from the authors' files, and runs the hold-out fits of docs/background/validation.md."""

import argparse
import shutil
from collections.abc import Callable
from pathlib import Path

import pandas as pd
import tomli_w

import pestabm
from pestabm.commands.fit.api import Fits
from pestabm.commands.fit.fitting import Fit

HERE = Path(__file__).parent
HOLD_OUT: dict[str, float | str] = {"tsetse": "2004-12-31", "aphid_wasp": 13, "suzukii": 29}


def tsetse(data: Path, out: Path) -> pd.DataFrame:
    weather = pd.read_csv(data / "tsetse" / "data_bioassay_temps.csv")
    daily = weather["MeanC"].set_axis(pd.to_datetime(weather["Date"], dayfirst=True))
    monthly = daily.resample("MS").mean().loc["1990":]  # the model's death rates are for a month's mean
    # As steps, since a weather file would make the solver stop on each of 10,000 days.
    steps = {"times": list(monthly.index.date), "values": monthly.tolist()}
    with (out / "tsetse.toml").open("a", encoding="utf-8") as scenario:
        scenario.write("\n" + tomli_w.dumps({"parameters": {"temp": steps}}))
    catches = pd.read_csv(data / "tsetse" / "data_bioassay_counts.csv").dropna()
    middle = pd.to_datetime(catches["Mon-yr"], dayfirst=True) + pd.Timedelta(days=14)
    counts = pd.DataFrame({"date": middle, "females": catches["Total"], "effort": catches["Ox-days"]})
    return counts[middle <= daily.index[-1]]  # the last month has no weather


def aphid_wasp(data: Path, out: Path) -> pd.DataFrame:
    """The cages in which all five plants were stocked with both aphids, so that one cell can stand for them."""
    sites = {"BRBR_LIER": "untreated", "BRBR_LIER_DIRA": "treated"}
    rows = pd.read_csv(data / "aphid-wasp" / "experiment_data.csv", dtype={"landscape": str})
    rows = rows[(rows["landscape"] == "5") & rows["community"].isin(sites)]
    dates = pd.to_datetime(rows["date"], dayfirst=True)
    day = (dates - dates.groupby([rows["community"], rows["replica"]]).transform("min")).dt.days
    aphids = rows.filter(like="patch").sum(axis=1)
    counts = pd.DataFrame({"day": day, "site": rows["community"].map(sites), "aphid": aphids, "effort": 5})
    return counts[day > 0]  # day 0 is the number put in, and no count


def suzukii(data: Path, out: Path) -> pd.DataFrame:
    rows = pd.read_csv(data / "suzukii" / "Experimental_data-Campo1-Gen1.csv").query("Day <= 62")  # the rest is padding
    dates = pd.Timestamp("2000-01-01") + pd.to_timedelta(rows["Day"], "D")
    pd.DataFrame({"date": dates, "temp": rows["Temperature"]}).to_csv(out / "suzukii_weather.csv", index=False)
    traps = 3  # inferred: every catch is a whole number of thirds
    return pd.DataFrame({"day": rows["Day"], "male": (traps * rows["Ad_male"]).round(), "effort": traps}).dropna()


TABLES: dict[str, Callable[[Path, Path], pd.DataFrame]] = {
    each.__name__: each for each in (tsetse, aphid_wasp, suzukii)
}


def prepare(name: str, data: Path, out: Path) -> Path:
    """Puts the scenario and its tables in `out`, and returns the table of counts."""
    out.mkdir(parents=True, exist_ok=True)
    for file in HERE.glob(f"{name}*.toml"):
        shutil.copy(file, out)
    TABLES[name](data, out).to_csv(counts := out / f"{name}.csv", index=False)
    return counts


def fit(name: str, data: Path, out: Path) -> Fits:
    counts, scenario = prepare(name, data, out), out / f"{name}.toml"
    return pestabm.fit(
        counts, scenario, "negative_binomial", effort="effort", hold_out=HOLD_OUT[name], posterior=True, workers=1
    )


def scores(found: Fit) -> dict[str, float]:
    """A row of the page's first table."""
    held = found.hold_out or {}
    keys = ("counts", "error", "naive_error", "score", "naive_score")
    return {key: held[key] for key in keys} | {"inside_band": 100 * held["inside_band"]}


def levels(found: Fit) -> dict[str, dict[str, float]]:
    """Rows of its second, by site: for one unit of effort, over all the later counts and at the last."""
    return {
        band.site: {key: means[key] for key in ("counted", "forecast", "naive")}
        | {"last_counted": band.counts[-1], "last_forecast": band.edges[1, -1]}
        for band, means in zip(found.bands, (found.hold_out or {})["series"], strict=True)
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds tsetse/, aphid-wasp/ and suzukii/")
    parser.add_argument("--out", type=Path, default=Path("results/validation"), help="default: %(default)s")
    parser.add_argument("--only", choices=TABLES, help="run just this series")
    given = parser.parse_args()
    for name in [given.only] if given.only else TABLES:
        try:
            found = fit(name, given.data, given.out)
        except FileNotFoundError as error:
            parser.error(f"{error.filename} is missing. docs/background/validation.md says where to get it.")
        folder = found.save(given.out / name, overwrite=True)
        for table in ({name: scores(found.best)}, levels(found.best)):
            print(pd.DataFrame(table).T.round(2).to_string())
        print(*found.best.warnings, f"Files: {folder}\n", sep="\n")


if __name__ == "__main__":
    main()
