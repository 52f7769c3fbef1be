"""One small made-up movement and map, written in each format that the readers know."""

import io
import itertools
import json
import tarfile
import zipfile
from datetime import UTC, datetime

import numpy as np

from mec_gym import Scenario
from mec_gym._data.resolve import resolve_geography

START = 1_710_416_400  # 2024-03-14 11:40 UTC
STEP = 15
USERS = ("2", "7", "10")  # in natural order, which is not that of text


def walk(degrees):
    """Rows (id, time, x, y), by time: 41 fixes for each user, in metres from time 0 or in degrees near Beijing."""
    steps = np.random.default_rng(3).uniform(-150, 150, (41, len(USERS), 2))
    metres = np.array([[1200, 900], [2300, 2100], [3300, 1500]]) + steps.cumsum(axis=0)
    points = np.round(metres / 1e5 + (116.3, 39.9), 6) if degrees else np.round(metres, 2)
    return [
        (user, START * degrees + STEP * k, *points[k, u].tolist()) for k in range(41) for u, user in enumerate(USERS)
    ]


def date(epoch, pattern="%Y-%m-%d %H:%M:%S"):
    return datetime.fromtimestamp(epoch, UTC).strftime(pattern)


def table(rows, header="id,time,x,y", separator=","):
    return "".join(f"{separator.join(map(str, row))}\n" for row in [*[header.split(",")] * bool(header), *rows])


def _grouped(rows, column):
    return {key: [row for row in rows if row[column] == key] for key in dict.fromkeys(row[column] for row in rows)}


def one_snapshots(rows):
    return "".join(f"[{t}]\n" + "".join(f"{u} {x} {y}\n" for u, _, x, y in own) for t, own in _grouped(rows, 1).items())


def one_external(rows):
    return "0.0 600.0 0.0 4500.0 0.0 3500.0\n" + "".join(f"{t} {u} {x} {y}\n" for u, t, x, y in rows)


def sumo(rows, output=""):
    steps = "".join(
        f'<timestep time="{t}.00">\n'
        + "".join(f'  <vehicle id="{u}" x="{x}" y="{y}" speed="1"/>\n' for u, _, x, y in own)
        + "</timestep>\n"
        for t, own in _grouped(rows, 1).items()
    )
    return (
        f'<?xml version="1.0"?>\n<!-- <configuration>{output}</configuration> -->\n<fcd-export>\n{steps}</fcd-export>'
    )


def ns2(rows):
    lines = []
    for user, own in _grouped(rows, 0).items():
        lines += [f"$node_({user}) set X_ {own[0][2]}", f"$node_({user}) set Y_ {own[0][3]}"]
        for (_, t, x, y), (_, later, to_x, to_y) in itertools.pairwise(own):
            speed = float(np.hypot(to_x - x, to_y - y)) / (later - t)
            lines.append(f'$ns_ at {t} "$node_({user}) setdest {to_x} {to_y} {speed}"')
    return "\n".join(lines) + "\n"


def cabspotting(rows):
    by_cab = _grouped(rows, 0).items()
    return {f"new_{u}.txt": "".join(f"{y} {x} 0 {t}\n" for _, t, x, y in own[::-1]) for u, own in by_cab}


def rome(rows):
    return "".join(f"{u};{date(t + 3600)}.000000+01;POINT({y} {x})\n" for u, t, x, y in rows)


def tdrive(rows):
    return {
        f"{u}.txt": "".join(f"{u},{date(t)},{x},{y}\n" for _, t, x, y in own) for u, own in _grouped(rows, 0).items()
    }


def porto_trips(trips):
    """Each trip is (taxi, start, points) or (taxi, start, points, whether data is missing)."""
    header = '"TRIP_ID","CALL_TYPE","TAXI_ID","TIMESTAMP","MISSING_DATA","POLYLINE"\n'
    return header + "".join(
        f'"{k}","C","{taxi}","{start}","{bool(missing)}","{json.dumps(points, separators=(",", ":"))}"\n'
        for k, (taxi, start, points, *missing) in enumerate(trips)
    )


def porto(rows):
    halves = [half for own in _grouped(rows, 0).values() for half in (own[20:], own[:20])]
    return porto_trips([(half[0][0], half[0][1], [row[2:] for row in half]) for half in halves])


def sumo_csv(rows):
    """The first user walks, and the others drive."""
    both = [(t, "", "", "", u, x, y) if u == USERS[0] else (t, u, x, y, "", "", "") for u, t, x, y in rows]
    return table(both, "timestep_time,vehicle_id,vehicle_x,vehicle_y,person_id,person_x,person_y", ";")


def gpx(rows):
    point = '<trkpt lat="{3}" lon="{2}"><ele>5</ele><time>{4}</time></trkpt>\n'
    start = '<gpx><metadata><time>2001-01-01T00:00:00Z</time></metadata><wpt lat="1" lon="1"/><trk><trkseg>\n'
    return {
        f"{u}.gpx": start + "".join(point.format(*row, date(row[1], "%FT%TZ")) for row in own) + "</trkseg></trk></gpx>"
        for u, own in _grouped(rows, 0).items()
    }


def geolife(rows):
    header = "Geolife trajectory\nWGS 84\nAltitude is in Feet\nReserved 3\n0,2,255,Track,0,0,2,1\n0\n"
    return {
        f"Data/{u}/Trajectory/{k}.plt": header
        + table([(y, x, 0, 9, 45365.5, date(t, "%F,%T")) for _, t, x, y in part], "")
        for u, own in _grouped(rows, 0).items()
        for k, part in enumerate((own[:20], own[20:]))
    }


def bonnmotion(rows):
    return "".join(" ".join(f"{t} {x} {y}" for _, t, x, y in own) + "\n" for own in _grouped(rows, 0).values())


def geojson_points(rows, **more):
    features = [
        {"type": "Feature", "properties": {"user": u, "time": t}, "geometry": {"type": "Point", "coordinates": [x, y]}}
        for u, t, x, y in rows
    ]
    return json.dumps({"type": "FeatureCollection", **more, "features": features})


# For each format: whether it holds the movement in degrees, and its writer.
TRACES = {
    "table": (False, table),
    "one-snapshots": (False, one_snapshots),
    "one-external": (False, one_external),
    "sumo": (False, sumo),
    "ns2": (False, ns2),
    "cabspotting": (True, cabspotting),
    "rome": (True, rome),
    "t-drive": (True, tdrive),
    "porto": (True, porto),
    "sumo-csv": (False, sumo_csv),
    "gpx": (True, gpx),
    "geolife": (True, geolife),
    "bonnmotion": (False, bonnmotion),
    "geojson": (True, geojson_points),
    "static": (False, lambda rows: table([row[2:] for row in rows[:9]], "x,y")),
}

# A cross whose streets meet at a point inside both, and a lone street.
STREETS = [
    [(11.50, 48.11), (11.51, 48.11), (11.52, 48.11)],
    [(11.51, 48.10), (11.51, 48.11), (11.51, 48.12)],
    [(11.53, 48.13), (11.531, 48.13)],
]


def geojson(lines=STREETS, **more):
    features = [{"type": "Feature", "geometry": {"type": "LineString", "coordinates": line}} for line in lines]
    return json.dumps({"type": "FeatureCollection", **more, "features": features}, indent=1)


def graphml(nodes, edges, crs="epsg:4326"):
    """Edges are (source, target) or (source, target, points)."""
    keys = {"x": "node", "y": "node", "geometry": "edge", "crs": "graph"}
    parts = [f'<key id="d{name}" for="{owner}" attr.name="{name}"/>' for name, owner in keys.items()]
    parts.append('<graph edgedefault="directed">')
    parts += [
        f'<node id="{k}"><data key="dy">{y}</data><data key="dx">{x}</data></node>' for k, (x, y) in enumerate(nodes)
    ]
    for source, target, *bends in edges:
        line = "".join(
            f'<data key="dgeometry">LINESTRING ({", ".join(f"{x} {y}" for x, y in b)})</data>' for b in bends
        )
        parts.append(f'<edge source="{source}" target="{target}">{line}</edge>')
    parts.append(f'<data key="dcrs">{crs}</data></graph>')
    return '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">\n' + "\n".join(parts) + "\n</graphml>\n"


def osm(lines=STREETS):
    """With a river across the streets."""
    points = list(dict.fromkeys(point for line in lines for point in line))
    ways = [*((map(points.index, line), "highway") for line in lines), ((0, 3), "waterway")]
    text = "".join(f'<node id="{k}" lon="{x}" lat="{y}"/>\n' for k, (x, y) in enumerate(points))
    for nodes, key in ways:
        text += "<way>" + "".join(f'<nd ref="{k}"/>' for k in nodes) + f'<tag k="{key}" v="yes"/></way>\n'
    return f'<osm version="0.6">\n{text}</osm>'


SUMO_NET = """<net version="1.20">
<edge id=":b_0" function="internal"><lane id=":b_0_0" shape="295,-2 302,5"/></edge>
<edge id="ab" from="a" to="b"><lane id="ab_0" shape="5,-2 295,-2"/></edge>
<edge id="ba" from="b" to="a"><lane id="ba_0" shape="295,2 5,2"/></edge>
<edge id="bc" from="b" to="c" shape="300,0,7 300,400,7 800,400,7"><lane id="bc_0" shape="302,5 302,398 795,398"/></edge>
<junction id="a" x="0" y="0"/><junction id="b" x="300" y="0"><request index="0"/></junction>
<junction id="c" x="800" y="400"/><junction id=":b_1" type="internal" x="301" y="1"/>
</net>"""

# Four sites in a row, linked 0-3, 3-1 and, through a node without a position, 1-2. One link is listed twice.
_ZOO_NODES = [*({"Longitude": 11.5 + k / 100, "Latitude": 48.1} for k in range(4)), {"hyperedge": 1}]
_ZOO_EDGES = [(0, 3), (3, 1), (1, 3), (1, 4), (4, 2)]
ZOO = {
    "gml": "graph [\n"
    + "".join(
        f'node [ id {k} label "None" {" ".join(f"{key} {value}" for key, value in node.items())} ]\n'
        for k, node in enumerate(_ZOO_NODES)
    )
    + "".join(f"edge [ source {one} target {other} ]\n" for one, other in _ZOO_EDGES)
    + "]",
    "graphml": "<graphml>\n"
    + "".join(f'<key id="{key[:2]}" attr.name="{key}"/>' for key in ("Longitude", "Latitude", "hyperedge"))
    + "<graph>\n"
    + "".join(
        f'<node id="{k}">'
        + "".join(f'<data key="{key[:2]}">{value}</data>' for key, value in node.items())
        + "</node>\n"
        for k, node in enumerate(_ZOO_NODES)
    )
    + "".join(f'<edge source="{one}" target="{other}"/>\n' for one, other in _ZOO_EDGES)
    + "</graph></graphml>",
}


def saved(write_to):
    write_to(buffer := io.BytesIO())
    return buffer.getvalue()


def zipped(files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def tarred(files):
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w") as archive:
        for name, content in files.items():
            entry, content = tarfile.TarInfo(name), content if isinstance(content, bytes) else content.encode()
            entry.size = len(content)
            archive.addfile(entry, io.BytesIO(content))
    return buffer.getvalue()


def write(path, content):
    """Write text, bytes, or a dict of files into a folder."""
    path.parent.mkdir(parents=True, exist_ok=True)
    if isinstance(content, dict):
        for name, inner in content.items():
            write(path / name, inner)
    else:
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def resolved(**settings):
    return resolve_geography(Scenario(**settings))


def said(geography):
    return "\n".join(geography.notes)


def assert_same_movement(one, other, metres=0.0, ids=True):
    assert one.trace.ids == other.trace.ids or not ids
    np.testing.assert_array_equal(one.trace.active, other.trace.active)
    for ours, theirs in (
        (one.trace.x, other.trace.x),
        (one.trace.y, other.trace.y),
        (one.topology.area, other.topology.area),
    ):
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=metres)
