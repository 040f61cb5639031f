"""NOAA's hourly records, KML and GPX, terrain in feet, and STILT's footprints."""

import contextlib
import io
import random
import zipfile

import numpy as np
import pandas as pd
import pytest

import plume
from plume.errors import InputError

SITE = '[site]\nlatitude = 0\nlongitude = 10\ntimezone = "+01:00"\n[gas]\nname = "CH4"\n'
EAST = 111.32  # m in a thousandth of a degree along the equator
KML = """<?xml version="1.0"?><kml xmlns="http://www.opengis.net/kml/2.2"><Document>
<Folder><name>Sources</name>
<Placemark><name>Tank</name><description><![CDATA[<!DOCTYPE html>]]></description>
<Point><altitudeMode>relativeToGround</altitudeMode><coordinates>10.001, 0, 4</coordinates></Point>
</Placemark>
<Placemark><name>Pond</name><ExtendedData><Data name="height [m]"><value>0</value></Data></ExtendedData>
<Polygon><outerBoundaryIs><LinearRing><coordinates>10,0,9 10.002,0,9 10.002,0.001,9 10,0.001,9 10,0,9
</coordinates></LinearRing></outerBoundaryIs></Polygon></Placemark></Folder>
<Folder><name>Sensors</name><Placemark><name>Beam</name>
<LineString><coordinates>10,0,1500 10.001,0,1500</coordinates></LineString></Placemark></Folder>
</Document></kml>"""
GPX = """<gpx xmlns="http://www.topografix.com/GPX/1/1"><wpt lat="0" lon="10.001"><name>Tank</name></wpt>
<trk><trkseg>
<trkpt lat="0" lon="10"><ele>1500</ele><time>2024-03-17T12:00:00Z</time></trkpt>
<trkpt lat="0" lon="10.001"><time>2024-03-17T12:00:10Z</time></trkpt></trkseg></trk></gpx>"""
KML_TRACK = """<kml xmlns:gx="http://www.google.com/kml/ext/2.2"><Placemark><gx:Track>
<when>2024-03-17T12:00:00Z</when><when>2024-03-17T12:00:10Z</when>
<gx:coord>10 0 1500</gx:coord><gx:coord>10.001 0 1500</gx:coord></gx:Track></Placemark></kml>"""


def zipped(text):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("doc.kml", text)
    return stream.getvalue()


@pytest.mark.parametrize("pack", [str, zipped])
def test_places_in_kml(load, pack):
    case = load(SITE + '[sources]\nfile = "a.map"\n[sensors]\nfile = "a.map"\nheight = 2', a_map=pack(KML))
    (tank, pond), (beam,) = case.sources, case.sensors
    assert (tank.x, tank.height, pond.x, pond.height) == pytest.approx((EAST, 4, EAST, 0), abs=0.01)
    assert beam.far_end == pytest.approx((EAST, 0, 2), abs=0.01)


@pytest.mark.parametrize("track", [GPX, KML_TRACK])
@pytest.mark.parametrize("lag", [0, 1])
def test_a_track_places_readings_that_have_no_position(load, track, lag):
    readings = "time,CH4 [ppm]\n" + "".join(f"2024-03-17 13:00:{second:02d},2\n" for second in (1, 3, 5, 30))
    settings = (
        f'[sources]\nfile = "a.gpx"\nheight = 2\n[observations]\ntrack = "b.xml"\nheight = 1\nlag = {lag}'
    )
    case = load(SITE + settings, a_gpx=GPX, b_xml=track, observations_csv=readings, sensors_csv=None)
    assert case.sources[0].x == pytest.approx(EAST, abs=0.01)
    assert case.observations.track.x[-2:] == pytest.approx(EAST * (np.array([3, 5]) - lag) / 10, abs=0.01)
    assert set(case.observations.track.height) == {1}


def test_xml_expands_nothing_and_keeps_to_the_limit(load, tmp_path, monkeypatch):
    (tmp_path / "other.txt").write_text("Tank")
    for entity in ('"Tank"', f'SYSTEM "{(tmp_path / "other.txt").as_uri()}"'):
        text = KML.replace("<kml ", f"<!DOCTYPE kml [<!ENTITY a {entity}>]><kml ").replace("Tank<", "&a;<")
        with pytest.raises(InputError, match="DOCTYPE"):
            load(SITE, sources_csv=text)
    with pytest.raises(InputError, match="not followed"):
        load(SITE, sources_csv="<kml><NetworkLink><Link><href>other.txt</href></Link></NetworkLink></kml>")
    for module in ("delimited", "gis"):
        monkeypatch.setattr(f"plume.io.{module}.MAX_DOCUMENT_BYTES", len(KML) - 1)
    for content in (KML, zipped(KML)):
        with pytest.raises(InputError, match="larger than the limit"):
            load(SITE, sources_csv=content)


def ghcnh(time_headers, times):
    names = ("wind_direction", "wind_speed", "station_level_pressure", "sky_cover_1")
    ends = ("", "_Measurement_Code", "_Quality_Code", "_Report_Type")
    rows = (
        "200|N|1|FM15|3.1|N|5|FM15|845.0||1|FM15|BKN:07||1|FM15",
        "100|N|1|FM16|9.0|N|1|FM16||||||||",
        "999|V|1|FM15|1.5|V|1|FM15|845.0||S|FM15||||",
        "210|N|1|FM15|41.2|N|3|FM15|846.0|||FM15||||",
    )
    header = "|".join(["Station_name", time_headers, *(name + end for name in names for end in ends)])
    return "\n".join([header, *(f"FORT, CO|{time}|{row}" for time, row in zip(times, rows, strict=True))])


CLOCKS = ("00:53", "00:58", "01:53", "02:53")
GHCNH = ghcnh("DATE", [f"2026-06-01T{clock}:00" for clock in CLOCKS])


@pytest.mark.parametrize(
    "text", [GHCNH, ghcnh("Year|Month|Day|Hour|Minute", [f"2026|6|1|{x.replace(':', '|')}" for x in CLOCKS])]
)
def test_ghcnh_is_in_utc_and_keeps_to_its_quality_codes(load, text):
    weather = load(SITE, weather_csv=text).weather
    assert (weather.start[0], len(weather)) == (np.datetime64("2026-06-01T00:00"), 3)
    assert weather["wind_speed"] == pytest.approx([3.1, 1.5, np.nan], nan_ok=True)
    assert np.degrees(weather["wind_direction"]) == pytest.approx([200, np.nan, 210], nan_ok=True)
    assert weather["pressure"] == pytest.approx([84500, np.nan, 84600], nan_ok=True)
    assert weather["cloud_cover"][0] == 7 / 8


def test_isd_at_hour_24(load):
    text = 'DATE,REPORT_TYPE,WND,TMP\n2020-12-31T24:00:00,FM-12,"160,1,N,0026,1","+0056,1"\n'
    assert load(weather_csv=text).weather.end[0] == np.datetime64("2021-01-01")


def test_damaged_files_load_or_give_our_error(load):
    chance, loaded = random.Random(3), 0
    kinds = (("sources", KML), ("sensors", GPX), ("observations", KML_TRACK), ("weather", GHCNH))
    for kind, text in kinds * 40:
        start = chance.randrange(len(text))
        text = (
            text[:start]
            + chance.choice(["", ",", "|", " ", "x", "9" * 30])
            + text[start + chance.choice([0, 1, 9]) :]
        )
        with contextlib.suppress(InputError):
            loaded += bool(len(load(f'{SITE}[{kind}]\nfile = "a.b"', a_b=text).weather))
    assert loaded


@pytest.mark.parametrize(
    ("crs", "unit", "setting", "metres"),
    [
        ("EPSG:2231", "US survey foot", "", 1200 / 3937),
        ("EPSG:2231+6360", None, "", 1200 / 3937),
        ("EPSG:26913+6360", None, "", 1200 / 3937),
        ("EPSG:2231+5703", None, "", 1),
        ("EPSG:2231", None, "", 1200 / 3937),
        ("EPSG:2231", None, 'terrain_unit = "m"', 1),
    ],
)
def test_the_unit_of_a_rasters_heights(load, tmp_path, crs, unit, setting, metres):
    rasterio = pytest.importorskip("rasterio")
    from plume.io.coordinates import WGS84, transform

    east, north = transform(WGS84, crs.split("+")[0], -105.0, 40.5)
    place = {"crs": crs, "transform": rasterio.Affine(100, 0, east - 1000, 0, -100, north + 1000)}
    with rasterio.open(tmp_path / "a.tif", "w", "GTiff", 20, 20, 1, dtype="float32", **place) as raster:
        raster.write(np.full((1, 20, 20), 5000, "float32"))
        if unit:
            raster.units = (unit,)
    case = load(f'[site]\nlatitude = 40.5\nlongitude = -105\nterrain = "a.tif"\n{setting}')
    assert case.sources[0].elevation == pytest.approx(5000 * metres, abs=1e-3)
    guessed = not (unit or setting or "+" in crs)
    assert any("terrain_unit" in warning for warning in case.notes.warnings) == guessed


def test_stilt_footprints_are_matched_by_time_and_summed_over_it(tmp_path):
    xarray = pytest.importorskip("xarray")
    feet, flux = np.random.default_rng(2).random((8, 3, 2, 2)), np.array([[1.0, 2.0], [3.0, 4.0]])
    times = pd.date_range("2024-03-17T12:00Z", periods=8, freq="h")
    grid = {"lat": [40.5, 40.6], "lon": [-111.9, -111.8]}
    for time, foot in zip(times, feet, strict=True):
        folder = tmp_path / "by-id" / f"{time:%Y%m%d%H%M}_-111.85_40.77_21"
        folder.mkdir(parents=True)
        xarray.Dataset({"foot": (("time", "lat", "lon"), foot)}, grid).to_netcdf(
            folder / f"{folder.name}_foot.nc"
        )
    ppm = (feet * flux).sum(axis=(1, 2, 3))
    observed = pd.DataFrame({"time": times.tz_convert("-06:00"), "observed [ppb]": 1000 * ppm})[:0:-1]
    xarray.Dataset({"foot": (("time", "lat", "lon"), feet.sum(1))}, grid).to_netcdf(tmp_path / "all.nc")
    for found in (plume.solve(tmp_path / "by-id", observed), plume.solve(tmp_path / "all.nc", ppm)):
        assert found.rates["rate"][:4].tolist() == pytest.approx(flux.ravel())
        assert found.rates["source"][1] == "cell 40.5 -111.8"
    with pytest.raises(InputError, match="no footprint's name"):
        plume.solve(tmp_path / "by-id", observed.assign(time=observed["time"] + pd.Timedelta("1D")))
