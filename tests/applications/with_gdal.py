"""A GeoPackage, written and read by GDAL's commands."""

import json
import subprocess

from story import FILE, tell

PLACES: dict[str, int] = {"first": 0, "ann": 10, "bob": -20}


def add(who: str, layer: str, *flags: str) -> None:
    point = {"type": "Point", "coordinates": [PLACES[who]] * 2}
    feature = json.dumps({"type": "Feature", "properties": {"who": who}, "geometry": point})
    subprocess.run(["ogr2ogr", "-f", "GPKG", *flags, "-nln", layer, FILE, feature], check=True)


def info(*arguments: str) -> str:
    return subprocess.run(["ogrinfo", "-ro", FILE, *arguments], check=True, capture_output=True, text=True).stdout


def is_found(who: str, layer: str) -> bool:
    box = [str(PLACES[who] + margin) for margin in (-1, -1, 1, 1)]
    found = info(layer, "-spat", *box)
    return found.count("OGRFeature") == 1 and f"= {who}" in found


def has_all() -> bool:
    summary = info("-so", "places")
    spans_all = "(-20.000000, -20.000000) - (10.000000, 10.000000)" in summary
    return "Feature Count: 3" in summary and spans_all and all(is_found(who, "places") for who in PLACES)


tell(lambda: add("first", "places"), {
    "features": (lambda who: add(who, "places", "-append"), has_all),
    "layers": (lambda who: add(who, who, "-update"), lambda: is_found("ann", "ann") and is_found("bob", "bob")),
})
