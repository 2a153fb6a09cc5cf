"""The forms that XDMF allows for one series."""

import h5py
import numpy as np
import pytest

import cfrom
from cfrom.io.series.table import list_frames

POINTS = np.array([[0, 0], [0.1, 0], [0, 1], [0.1, 1]])
FIELDS = np.random.default_rng(0).normal(size=(3, 4, 2))
TIMES = [1, 1.5, 2]


def item(values):
    shape = " ".join(map(str, np.shape(values)))
    numbers = " ".join(map(repr, np.ravel(values).tolist()))
    return f'<DataItem Dimensions="{shape}">{numbers}</DataItem>'


CELLS = f'<Topology Type="Quadrilateral">{item([[0, 1, 3, 2]])}</Topology>'
MESH = f'{CELLS}<Geometry Type="XY">{item(POINTS)}</Geometry>'
STORED = '<DataItem Format="HDF" Dimensions="3 4 2">a b.h5:/{}</DataItem>'


def series(data=lambda i: item(FIELDS[i]), mesh=MESH, times=None, before="", name="u", at=TIMES):
    grids = "".join(
        f"<Grid>{mesh}"
        + f'<Time Value="{time}"/>' * (times is None)
        + f'<Attribute Name="{name}" AttributeType="Vector">{data(i)}</Attribute></Grid>'
        for i, time in enumerate(at)
    )
    return (
        f'{before}<Grid GridType="Collection" CollectionType="Temporal">{times or ""}{grids}</Grid>'
    )


def slab(dataset):
    return lambda i: (
        '<DataItem ItemType="HyperSlab" Dimensions="1 4 2">'
        f"{item([[i, 0, 0], [1, 1, 1], [1, 4, 2]])}{STORED.format(dataset)}</DataItem>"
    )


def binary(i, more=""):
    layout = f'Endian="Big" Precision="8" Seek="{8 + 64 * i}" Dimensions="4 2" {more}'
    return f'<DataItem Format="Binary" {layout}>u.bin</DataItem>'


def frames(folder, body):
    with h5py.File(folder / "a b.h5", "w") as file:
        file["u"], file["t"] = FIELDS, TIMES
        file.create_dataset("lzf", data=FIELDS, compression="lzf")
    (folder / "u.bin").write_bytes(b"a header" + FIELDS.astype(">f8").tobytes())
    (folder / "a.xmf").write_text(f"<Xdmf><Domain>{body}</Domain></Xdmf>", encoding="utf-16")
    found = list_frames(folder / "a.xmf")
    return [frame.time for frame in found], [
        (f.points, f.values) for f in (frame.field(None) for frame in found)
    ]


FORMS = {
    "plain": series(),
    "slab": series(slab("u")),
    "filter": series(slab("lzf")),
    "binary": series(binary),
    "function": series(
        lambda i: (
            '<DataItem ItemType="Function" Function="JOIN($0, $1)" Dimensions="4 2">'
            f"{item(FIELDS[i, :, 0])}{item(FIELDS[i, :, 1])}</DataItem>"
        )
    ),
    "reference": series(
        mesh='<Topology Reference="/Xdmf/Domain/Topology[1]"/>'
        '<Geometry Reference="XML">/Xdmf/Domain/Geometry</Geometry>',
        before=MESH,
    ),
    "axes": series(
        mesh=f'{CELLS}<Geometry GeometryType="X_Y_Z">'
        f"{''.join(map(item, [*POINTS.T, [0] * 4]))}</Geometry>"
    ),
    "list": series(
        times='<Time TimeType="List">'
        '<DataItem Format="HDF" Dimensions="3">a b.h5:/t</DataItem></Time>'
    ),
    "even times": series(times=f'<Time TimeType="HyperSlab">{item([1, 0.5, 3])}</Time>'),
    "no times": series(times=""),
    "two rates": series() + series(lambda _: item(POINTS), name="b", at=[1.25, 2]),
    "restart": series(lambda i: item(FIELDS[[0, 0, 1, 2][i]]), at=[1, 1.5, 1.5, 2]),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_frames(tmp_path, capfd, form):
    times, fields = frames(tmp_path, FORMS[form])
    assert times == ([None] * 3 if form == "no times" else TIMES)
    assert np.array([points[:, :2] for points, _ in fields]) == pytest.approx(
        np.array([POINTS] * 3), abs=1e-15
    )
    assert np.array([values[:, :2] for _, values in fields]) == pytest.approx(FIELDS, abs=1e-15)
    assert not capfd.readouterr().err


@pytest.mark.parametrize(
    ("body", "words"),
    [
        (series(lambda i: binary(i + 1)), r"u\.bin: .*truncated"),
        (series(slab("v")), "no dataset '/v'"),
        (series(lambda _: '<DataItem Dimensions="4 2">1 2 3</DataItem>'), "3 numbers"),
        (series(mesh='<Geometry Reference="/Xdmf/Nothing"/>'), "nothing is at"),
        (series(times=f'<Time TimeType="List">{item([1, 2])}</Time>'), "lacks a time"),
        (series(times=f'<Time TimeType="Range">{item([1, 2])}</Time>'), "Range is not supported"),
        (series(lambda i: binary(i, 'Compression="Zlib"')), "Compression are not supported"),
        ('<Grid GridType="Subset"/>', "Subset is not supported"),
    ],
)
def test_what_is_wrong_or_lacking_is_named(tmp_path, body, words):
    with pytest.raises(cfrom.InputError, match=words):
        frames(tmp_path, body)
