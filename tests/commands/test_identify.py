"""Telling what a file holds."""

import datetime
import json

import pytest

import pestabm

SQUARE = [[[5, 52], [5.01, 52], [5.01, 52.01], [5, 52.01], [5, 52]]]


def geojson(kind, coordinates, *properties):
    features = [
        {"type": "Feature", "properties": each, "geometry": {"type": kind, "coordinates": coordinates}}
        for each in properties
    ]
    return json.dumps({"type": "FeatureCollection", "features": features})


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        ("a.json", geojson("Polygon", SQUARE, {"name": "north"}, {"name": "south"}), {"kind": "boundary"}),
        (
            "a.json",
            geojson("Polygon", SQUARE, {"id": 1, "landuse": "wood"}, {"id": 2, "landuse": "crop"}),
            {"kind": "land", "classes": ["wood", "crop"], "attribute": "landuse"},
        ),
        ("a.json", geojson("LineString", SQUARE[0], {}), {"kind": "routes"}),
        ("walked boundary.json", geojson("LineString", SQUARE[0], {}), {"kind": "boundary"}),
        ("a.json", geojson("Point", [5, 52], {}), {"kind": "points"}),
        (
            "a.asc",
            "ncols 2\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 5\n3 1\n",
            {"kind": "land", "classes": ["1", "3"]},
        ),
        ("a.csv", "1,1,2\n1,NA,2\n3,3,2\n", {"kind": "land", "classes": ["1", "2", "3"]}),
        ("a.csv", "lon,lat\n5,52\n5.1,52\n5,52.1\n", {"kind": "points"}),
        ("a.csv", "date,Mean\n2024-05-01,47.8\n2024-06-01,50.7\n", {"kind": "counts", "columns": ["Mean"]}),
        ("corners.csv", "lon,lat\n5,52\n5.1,52\n5,52.1\n", {"kind": "boundary"}),
        (
            "a.csv",
            "LATITUDE,LONGITUDE,country,DATE,tmax,tmin\n52,5,NL,2024-05-01,20,9\n52,5,NL,2024-05-02,21,8\n",
            {"kind": "weather", "first": datetime.date(2024, 5, 1), "last": datetime.date(2024, 5, 2)},
        ),
        (
            "a.csv",
            "date;trap no;lat;lon;temp;males;females\n2024-05-01;1;52;5;19;3;4\n2024-05-08;1;52;5;21;0;2\n",
            {"kind": "counts", "columns": ["males", "females"]},
        ),
        ("a.csv", "week,aphids\n1,3\n2,9\n", {"kind": "counts", "columns": ["aphids"]}),
        ("a.csv", "temperature,stage,days\n20,egg,5\n20,adult,9\n", {"kind": "life table"}),
    ],
)
def test_each_kind_is_told_from_its_content(name, text, expected):
    found = pestabm.identify(name, {name: text.encode()})
    assert {key: getattr(found, key) for key in expected} == expected


def test_a_kind_that_is_given_holds_and_a_fault_names_the_file():
    files = {"a.csv": b"lon,lat\n5,52\n5.1,52\n5,52.1\n", "b.png": b"\x89PNG" + bytes(20)}
    assert pestabm.identify("a.csv", files, "boundary").kind == "boundary"
    assert pestabm.identify("a.csv", files, "counts").problem.startswith("no column is headed time")
    with pytest.raises(pestabm.InputError, match=r"b\.png: is a picture"):
        pestabm.identify("b.png", files)


def test_a_point_within_the_boundary_counts_though_its_square_does_not():
    files = {"edge.csv": b"x,y\n0,0\n38,0\n0,38\n", "stations.csv": b"x,y\n33,3\n5,5\n"}
    release = {
        "kind": "release",
        "species": "population",
        "number": 100,
        "where": {"shape": "points", "file": "stations.csv"},
    }
    field = {"outline": "edge.csv", "cell_size": 10}
    scenario = (
        pestabm.load("logistic")
        .with_files(files)
        .set(field=field, action=[release], initial={"population": 0}, duration=1)
    )
    result = pestabm.run(scenario, "ode")
    assert result.maps().isel(map_time=0).sel(species="population", x=25, y=5) == 0.5
    assert result.schedule()[["x", "y", "number"]].values.tolist() == [[33, 3, 50], [5, 5, 50]]
    assert any("nearest cell" in note for note in scenario.cautions)
    with pytest.raises(pestabm.InputError, match="outside the field's outline"):
        scenario.set({"action.1.where": {"shape": "points", "at": [33, 9]}})


def test_a_trap_log_may_give_each_traps_place_once():
    log = "trap,x,y,day,prey\na,1,2,7,3\nb,5,6,7,4\na,,,14,5\nb,5,,14,6\n"
    counts = pestabm.read_counts(log.encode(), ["prey"], places=True)
    assert counts.table()[["x", "y", "prey"]].values.tolist() == [[1, 2, 3], [5, 6, 4], [1, 2, 5], [5, 6, 6]]
    assert not any("not used" in note for note in counts.notes)
    with pytest.raises(pestabm.InputError, match=r"line 4.*expected a coordinate"):
        pestabm.read_counts(f"{log}a,9,9,21,1\n".encode(), ["prey"], places=True)  # it has moved
