"""The exported page, in Chromium."""

import csv
import shutil

import numpy as np
import pytest

import cfrom
from cfrom.core.formulas.formula import Formula
from cfrom.io.export.standalone.page.numbers import Trees
from tests import helpers, parametric, shapes, sudden, twins

PREDICT = """([given, end]) => {
    const { rom } = page, held = rom.parameters.map(({ name }) => given[name] ?? null);
    const { rows, errors, expected, warnings } = predict(rom, held, end);
    const outputs = (all) => all.map((own) => [...own].slice(0, rom.outputs.length));
    return { values: outputs(rows), errors: outputs(errors), expected, warnings };
}"""
SHOWN = "() => [[...page.picture.points], [...page.picture.values]]"
CASES = {
    "inlets": (parametric.two_inlets_rom, {"q": 1.1, "nu": 0.04}),
    "steady": (parametric.everything_steady_rom, {"a": 0.8, "b": 1.2, "c": 1.4}),
    "list": (twins.listed, {"U": 2.5, "w": 0.8}),
    "data": (lambda: twins.measured()[0], {}),
    "volumes": (lambda: twins.volumes()[0], {}),
    "cube": (twins.cube, {"q": 1.2}),
    "start": (parametric.warned_rom, {"a": 1.4}),
    "outside": (parametric.cooled_rom, {"h": 1.1, "a": 291}),
    "sudden": (sudden.pushed_rom, {}),
    "steady shape": (shapes.steady_rom, {"H": 1.03, "q": 0.9}),
    "shape": (shapes.rom_in_time, {"H": 1.1}),
    "listed shapes": (lambda: twins.listed(True), {"U": 1.5, "w": 1.2}),
}


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium") or shutil.which("google-chrome")):
        helpers.missing("Chromium", "on Debian it is the package chromium")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=chromium)


@pytest.fixture
def opened(browser, tmp_path):
    """Opens a ROM's page. It must raise no error, and ask for no other file."""
    faults, tabs = [], []

    def open_page(rom, name="twin", **options):
        cfrom.export(file := tmp_path / f"{name}.html", rom)
        tabs.append(tab := browser.new_page(**options))
        for event in ("pageerror", "dialog"):
            tab.on(event, lambda fault: faults.append(fault))  # old releases refuse a built-in
        tab.on("console", lambda said: said.type == "error" and faults.append(said.text))
        tab.on("request", lambda asked: asked.is_navigation_request() or faults.append(asked.url))
        tab.goto(file.as_uri())
        return tab

    yield open_page
    for tab in tabs:
        tab.close()
    assert faults == []


def settled(tab):
    tab.evaluate("new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")


def set_to(tab, parameters):
    for name, value in parameters.items():
        tab.get_by_label(f"The value of {name}", exact=True).fill(str(value))
        tab.keyboard.press("Enter")
    settled(tab)


def assert_same(tab, rom, parameters, end=None, bars=1e-3):
    theirs, ours = tab.evaluate(PREDICT, [parameters, end]), rom.predict(end, parameters=parameters)
    values, errors = (
        np.transpose([*own.values()][1:]) for own in (ours.series, ours.series_errors)
    )
    sizes = np.maximum(abs(values).max(0), 1e-3 * np.median(abs(values).max(0)))
    assert (abs(theirs["values"] - values).max(0) <= 1e-4 * sizes).all()
    assert (
        np.median(abs(theirs["errors"] - errors), axis=0) <= bars * errors.max(0) + 1e-7 * sizes
    ).all()
    assert np.allclose(theirs["expected"], ours.expected_errors, rtol=bars)
    assert [text[:36] for text in sorted(theirs["warnings"])] == [
        text[:36] for text in sorted(ours.warnings)
    ]


@pytest.mark.parametrize("kind", helpers.slow_for(CASES, *[*CASES][5:]))
def test_its_numbers_error_bars_and_warnings_are_those_of_predict(opened, kind):
    make, parameters = CASES[kind]
    tab = opened(make())
    for given in ({}, parameters):
        assert_same(tab, make(), given, bars=0.02)


@pytest.mark.slow
def test_a_chaotic_rom_with_no_mesh_takes_the_same_steps(opened, chaotic):
    tab = opened(chaotic[0])
    assert_same(tab, chaotic[0], {}, end=chaotic[0].predict().times[0] + 12)
    assert tab.locator("#picture").is_hidden() and "chaotic" in tab.inner_text("#warnings")


@pytest.mark.parametrize(
    ("kind", "tolerance"),
    [
        ("inlets", 1e-4),
        ("steady", 1e-4),
        *(
            pytest.param(*own, marks=pytest.mark.slow)
            for own in [("cube", 1e-4), ("start", 1e-4), ("steady shape", 0.01)]
        ),
    ],
)
def test_the_picture_has_the_predicted_field(opened, kind, tolerance):
    make, parameters = CASES[kind]
    tab, ours = opened(make()), make().predict(parameters=parameters)
    set_to(tab, parameters)
    if len(ours.times) > 1:
        tab.get_by_label("Time").press("End")
    settled(tab)
    points, values = map(np.array, tab.evaluate(SHOWN))
    rows = np.arange(0, len(values), 3)
    points = points.reshape(len(values), -1)[rows]
    if kind == "cube":
        assert tab.inner_text("#cut") == "on the plane z = 0.5"
        points = np.c_[points, np.full(len(points), 0.5)]
    true = ours.model.probe(ours.values[-1], points)
    true = true[:, 0] if kind == "start" else np.linalg.norm(true, axis=1)
    assert abs(values[rows] - true).max() < tolerance * abs(true).max()


@pytest.mark.slow
def test_the_fields_beside_the_state(opened):
    rom = twins.volumes()[0]
    tab = opened(rom)
    for name in ("p", "nut"):
        tab.get_by_label("Field", exact=False).first.select_option(name)
        true = rom.predict().fields[name][0][: len(rom.model.points)]
        assert np.allclose(tab.evaluate(SHOWN)[1], true, rtol=1e-4)
    tab = opened(twins.listed(True))
    set_to(tab, {"U": 2.5, "w": 1.2})
    tab.locator("#field").select_option("p")
    points, values = map(np.array, tab.evaluate(SHOWN))
    assert np.isclose(points[1::2].max(), 1.2, atol=1e-3)
    assert np.allclose(
        values, twins.jet(points[::2], points[1::2], 2.5, 1.2)[2], atol=0.01 * values.max()
    )


def test_the_keyboard_alone_works_it(opened):
    tab = opened(parametric.two_inlets_rom())
    picture = "document.getElementById('canvas').toDataURL()"
    before, reached = tab.evaluate(picture), set()
    for _ in range(16):
        tab.keyboard.press("Tab")
        reached.add(tab.evaluate("document.activeElement.id"))
    assert {"field", "canvas", "play", "time", "parameter-1", "download"} <= reached
    tab.locator("#play").press("Space")
    while tab.evaluate("page.playing && page.time < 0.05"):
        settled(tab)
    tab.locator("#play").press("Space")
    assert tab.inner_text("#play") == "Play" and tab.evaluate(picture) != before
    assert tab.inner_text("#warnings") == "" and "Trained on 0.7 to 1.3" in tab.inner_text(
        "#controls"
    )
    tab.locator("#parameter-1").press("End")
    settled(tab)
    assert "q is 1.45, and training had 0.7 to 1.3" in tab.inner_text("#warnings")
    set_to(tab, {"nu": -1})
    assert (
        "There is no prediction" in tab.inner_text("#warnings")
        and tab.inner_text("#plots output") == ""
    )
    for name in ("nu", "q"):
        tab.get_by_label(f"Reset {name}").press("Enter")
    settled(tab)
    assert tab.inner_text("#warnings") == ""


def test_the_colour_scale_widens_for_values_that_the_training_lacked(opened):
    tab = opened(parametric.two_inlets_rom())
    for q in (1.45, 0.8):
        set_to(tab, {"q": q})
        high, greatest = float(tab.inner_text("#high")), max(tab.evaluate(SHOWN)[1])
        assert high == pytest.approx(greatest, rel=0.03) if q > 1.3 else high > 1.1 * greatest


def test_names_stay_text_and_it_fits_a_phone(opened):
    name = '=</script><script>alert(1)</script><!--$title "é" & ' + "long" * 12
    mesh, ends = cfrom.box_mesh([[0, 1]], [12]), {"left": "no-slip", "right": "no-slip"}
    flow = cfrom.Burgers(
        mesh,
        viscosity=0.1,
        boundaries=ends,
        forcing="θ",
        probes={name: 0.5},
        parameters={"θ": "1 + (t < 0.5)"},
    )
    rom = cfrom.galerkin(flow, cfrom.pod(flow, parametric.run(flow), rank=3))
    tab = opened(
        rom, "<b>$x&amp;", viewport={"width": 360, "height": 700}, is_mobile=True, has_touch=True
    )
    assert tab.title() == tab.inner_text("h1") == "<b>$x&amp;"
    assert f"{name}.u" in tab.locator("#plots b").all_text_contents()
    assert tab.evaluate("document.documentElement.scrollWidth") <= 360
    with tab.expect_download() as saved:
        tab.locator("#download").tap()
    names, *rows = csv.reader(saved.value.path().read_text(encoding="utf-8").splitlines())
    assert names[:4] == ["time", "θ", "energy", f"'{name}.u"]
    assert np.allclose(np.array(rows, float)[:, 2], rom.predict().series["energy"], atol=1e-6)


def test_every_operation_of_a_formula(opened):
    texts = [
        "sin(t) + cos(t)*tan(t) - sinh(t)/cosh(t) + tanh(-t)^3 + exp(+t) + pi*e",
        "log(3 + t) + log10(3 + t) + sqrt(abs(t)) + sign(t) + floor(t) + ceil(t)",
        "t % 0.7 + t % -0.7 + where(-1 < t <= 1, 2, 3)",
        "asin(t/3) + arccos(t/3) + atan(t) + arctan2(t, 1) + hypot(t, 2)",
        "min(t, 0) + maximum(t, 1)",
        "(t > 0 and t != 1 or not t >= -1) + ((t == 1) | ~(t < 0) & (t < 2))",
    ]
    tab, times = opened(parametric.warned_rom()), [-2.0, -0.3, 0.0, 1.0, 2.5]
    run = "([tree, all]) => all.map((time) => compiled(tree, [])({ time, branches: 0 }))"
    for formula in map(Formula, texts):
        true = formula.history(np.zeros((1, 1)), np.array(times))[:, 0]
        assert np.allclose(tab.evaluate(run, [Trees([])(formula), times]), true)
