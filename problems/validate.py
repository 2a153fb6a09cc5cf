"""The published benchmarks: `python problems/validate.py [NAME ...]`. All take some 20 minutes.

The cylinder's are those of Schäfer and Turek (1996), with the finer values of Nabh (1998), John
(2004), and Braack and Richter (2006). The cavity's are those of Ghia, Ghia and Shin (1982), the
step's those of Gartling (1990). The aerofoil is the NACA 0012 at 10° and Re 1000. The heated
square's are those of de Vahl Davis (1983) and Le Quéré (1991), and the tall cavity's those of Xin
and Le Quéré (2002). docs/validation.md has the sources of the critical values.
"""

import sys
from pathlib import Path

import numpy as np

import cfrom

MESHES = Path(__file__).parents[1] / "meshes"
# Along the centre lines: y, then u at Re 100 and 1000; x, then v at Re 100 and 1000.
GHIA = np.array(
    [
        [0.0547, -0.03717, -0.18109, 0.0625, 0.09233, 0.27485],
        [0.0625, -0.04192, -0.20196, 0.0703, 0.10091, 0.29012],
        [0.0703, -0.04775, -0.22220, 0.0781, 0.10890, 0.30353],
        [0.1016, -0.06434, -0.29730, 0.0938, 0.12317, 0.32627],
        [0.1719, -0.10150, -0.38289, 0.1563, 0.16077, 0.37095],
        [0.2813, -0.15662, -0.27805, 0.2266, 0.17507, 0.33075],
        [0.4531, -0.21090, -0.10648, 0.2344, 0.17527, 0.32235],
        [0.5000, -0.20581, -0.06080, 0.5000, 0.05454, 0.02526],
        [0.6172, -0.13641, 0.05702, 0.8047, -0.24533, -0.31966],
        [0.7344, 0.00332, 0.18719, 0.8594, -0.22445, -0.42665],
        [0.8516, 0.23151, 0.33304, 0.9063, -0.16914, -0.51550],
        [0.9531, 0.68717, 0.46604, 0.9453, -0.10313, -0.39188],
        [0.9609, 0.73722, 0.51117, 0.9531, -0.08864, -0.33714],
        [0.9688, 0.78871, 0.57492, 0.9609, -0.07391, -0.27669],
        [0.9766, 0.84123, 0.65928, 0.9688, -0.05906, -0.21388],
    ]
)


def near(reference, share):
    return sorted([reference * (1 - share), reference * (1 + share)])


def channel(file, refine, inflow, force, probes=None):
    walls = {"walls": "no-slip", "cylinder": "no-slip", "outlet": "outflow"}
    return cfrom.NavierStokes(
        cfrom.read_mesh(MESHES / file).refined(refine),
        viscosity=1e-3,
        boundaries={"inlet": cfrom.Velocity(inflow), **walls},
        forces={"cylinder": force},
        probes=probes,
    )


def disc(peak, mean):
    inflow, probes = (
        [f"4*{peak}*y*(0.41 - y)/0.41^2", 0],
        {"front": [0.15, 0.2], "back": [0.25, 0.2]},
    )
    return channel("cylinder.msh", 1, inflow, cfrom.Force(mean, 0.1), probes)


def steady():
    series = cfrom.solve_steady(disc(0.3, 0.2)).series
    yield "drag", series["cylinder.drag"][0], near(5.57953523384, 1e-4)
    yield "lift", series["cylinder.lift"][0], near(0.010618948146, 1e-2)
    yield "pressure drop", (series["front.p"] - series["back.p"])[0], near(0.11752016697, 1e-3)


def periodic():
    result = cfrom.simulate(disc(1.5, 1), step=2.5e-4, end=7, start=6, scheme="split")
    forces = cfrom.force_statistics(result, "cylinder")
    yield "maximum drag", forces["drag_max"], (3.22, 3.24)
    yield "maximum lift", forces["lift_max"], (0.98, 1.01)
    yield "Strouhal number", forces["strouhal"], (0.295, 0.305)


def transient():
    flow = disc("1.5*sin(pi*t/8)", 1)
    series = cfrom.simulate(flow, step=2.5e-4, end=8, scheme="split").series
    yield "maximum drag", series["cylinder.drag"].max(), near(2.950921575, 1e-3)
    yield "maximum lift", series["cylinder.lift"].max(), near(0.47795, 2e-2)
    yield "final pressure drop", (series["front.p"] - series["back.p"])[-1], near(-0.1116, 1e-2)


def duct():
    inflow = ["7.2*y*z*(0.41 - y)*(0.41 - z)/0.41^4", 0, 0]
    flow = channel("cylinder-3d.msh", 0, inflow, cfrom.Force(0.2, 0.1, area=0.041))
    yield "drag", cfrom.solve_steady(flow).series["cylinder.drag"][0], near(6.18533, 2e-2)


def cavity():
    mesh, half = cfrom.read_mesh(MESHES / "cavity.msh"), np.full(len(GHIA), 0.5)
    for column, reynolds in ((1, 100), (2, 1000)):
        walls = {"lid": cfrom.Velocity([1, 0]), "walls": "no-slip"}
        flow = cfrom.NavierStokes(mesh, viscosity=1 / reynolds, boundaries=walls)
        state = cfrom.solve_steady(flow).final
        u = flow.probe(state, np.c_[half, GHIA[:, 0]])[:, 0] - GHIA[:, column]
        v = flow.probe(state, np.c_[GHIA[:, 3], half])[:, 1] - GHIA[:, 3 + column]
        yield f"largest gap at Re {reynolds}", np.abs([u, v]).max(), (0, 0.02)


def step():
    mesh = cfrom.box_mesh([[0, 30], [-0.5, 0.5]], [150, 20], "quad", grading=[[5, 1], 1])
    mesh = mesh.named({"inlet": "x < 1e-9 and y > -1e-9"})
    ends = {"inlet": cfrom.Velocity(["24*y*(0.5 - y)", 0]), "right": "outflow"}
    walls = dict.fromkeys(["left", "bottom", "top"], "no-slip")
    flow = cfrom.NavierStokes(mesh, viscosity=1 / 800, boundaries=ends | walls)
    state, x = cfrom.solve_steady(flow).final, np.linspace(1, 15, 701)

    def turns(y):
        """Where the flow beside a wall changes its direction."""
        u = flow.probe(state, np.c_[x, np.full(len(x), y)])[:, 0]
        i = np.flatnonzero(u[:-1] * u[1:] < 0)
        return x[i] - u[i] * (x[i + 1] - x[i]) / (u[i + 1] - u[i])

    (lower,), (start, end) = turns(-0.5 + 1e-6), turns(0.5 - 1e-6)
    yield "lower eddy's end", lower, near(6.10, 1e-2)
    yield "upper eddy's start", start, near(4.85, 1e-2)
    yield "upper eddy's end", end, near(10.48, 1e-2)


def aerofoil():
    stream = [np.cos(np.radians(10)), np.sin(np.radians(10))]
    flow = cfrom.NavierStokes(
        cfrom.read_mesh(MESHES / "aerofoil.msh"),
        viscosity=1e-3,
        boundaries={"farfield": cfrom.Velocity(stream), "aerofoil": "no-slip", "outlet": "open"},
        initial=stream,
        forces={"aerofoil": cfrom.Force(1, 1, direction=stream)},
    )
    result = cfrom.simulate(flow, end=70, start=60, scheme="split")
    forces = cfrom.force_statistics(result, "aerofoil")
    yield "mean lift", forces["lift_mean"], near(0.418, 3e-2)
    yield "mean drag", forces["drag_mean"], near(0.165, 3e-2)


def side_heated(mesh, rayleigh, probes=None):
    """Air between a hot and a cold wall, in the units of free fall."""
    sides = {"left": cfrom.Temperature(0.5), "right": cfrom.Temperature(-0.5)}
    return cfrom.Boussinesq(
        mesh,
        viscosity=(0.71 / rayleigh) ** 0.5,
        diffusivity=(0.71 * rayleigh) ** -0.5,
        buoyancy=[0, 1],
        boundaries=dict.fromkeys(mesh.boundaries, "no-slip"),
        thermal_boundaries={"bottom": "insulated", "top": "insulated", **sides},
        nusselt={"left": cfrom.Nusselt(1, 1)},
        probes=probes,
    )


def heated_square():
    mesh = cfrom.box_mesh([[0, 1], [0, 1]], [32, 32], "quad", grading=10)
    for power, reference in enumerate((1.118, 2.243, 4.519, 8.825, 16.523), 3):
        series = cfrom.solve_steady(side_heated(mesh, 10.0**power)).series
        yield f"Nusselt at Ra 1e{power}", series["left.nusselt"][0], near(reference, 3e-3)


def onset():
    """A layer between no-slip plates, with one pair of the first rolls to grow."""
    flow = cfrom.Boussinesq(
        cfrom.box_mesh([[0, 2 * np.pi / 3.116], [0, 1]], [24, 12], "quad"),
        viscosity=1,
        diffusivity=1,
        buoyancy=[0, "Ra"],
        boundaries={"left": cfrom.Periodic("right"), "bottom": "no-slip", "top": "no-slip"},
        thermal_boundaries={"bottom": cfrom.Temperature(1), "top": cfrom.Temperature(0)},
        parameters={"Ra": 1000},
    )
    found = cfrom.critical(flow, "Ra", [1000, 3000], progress=False)
    yield "critical Ra", found.value, near(1707.762, 1e-3)


def shedding():
    """The onset of a wake's shedding in HydroGym's domain, and the growth above it."""
    walls = {"sides": "slip", "cylinder": "no-slip", "outlet": "outflow"}
    given = {
        "mesh": cfrom.read_mesh(MESHES / "wide-cylinder.msh"),
        "viscosity": "1/Re",
        "boundaries": {"inlet": cfrom.Velocity([1, 0]), **walls},
        "parameters": {"Re": 60},
        "forces": {"cylinder": cfrom.Force(1, 1)},
    }
    found = cfrom.critical(flow := cfrom.NavierStokes(**given), "Re", [30, 80], progress=False)
    yield "critical Re", found.value, near(46.5, 1e-2)
    yield "angular frequency", found.omega, near(0.744, 1e-2)
    # The run in time starts from a puff, and knows nothing of the mode.
    steady = cfrom.solve_steady(flow)
    puff = flow.interpolate([0, "1e-7*exp(-(x - 2)^2 - y^2)"])
    start = cfrom.Snapshots(flow, [0], [steady.values[0] + puff])
    series = cfrom.simulate(cfrom.NavierStokes(**given, initial=start), step=0.02, end=150).series
    t, lift = series["time"], series["cylinder.lift"] - steady.series["cylinder.lift"][0]
    peaks = np.flatnonzero((lift[1:-1] > lift[:-2]) & (lift[1:-1] > lift[2:]))[-8:] + 1
    rate = np.polyfit(t[peaks], np.log(lift[peaks]), 1)[0]
    yield "growth rate at Re 60", steady.run["eigenvalues"][0][0], near(rate, 2e-2)


def channel_shedding():
    flow = cfrom.NavierStokes(
        cfrom.read_mesh(MESHES / "cylinder.msh"),
        viscosity="0.1/Re",
        boundaries={"inlet": cfrom.Velocity(["6*y*(0.41 - y)/0.41^2", 0]), "outlet": "outflow"}
        | dict.fromkeys(["walls", "cylinder"], "no-slip"),
        parameters={"Re": 20},
    )
    yield (
        "critical Re",
        cfrom.critical(flow, "Re", [20, 100], progress=False).value,
        near(49.03, 1e-2),
    )


def expansion():
    """A channel of half-height 1 opens to 3. The inflow's peak speed is 1."""
    x = np.r_[-np.geomspace(6.3, 0.3, 14)[:-1] + 0.3, np.geomspace(1.5, 61.5, 90) - 1.5]
    across = (1 - np.cos(np.linspace(0, np.pi, 13))) / 2 + np.linspace(0, 1, 13)
    y = np.r_[across[:-1] - 3, across[:-1] - 1, across + 1]
    points = np.stack(np.meshgrid(x, y, indexing="ij"), -1).reshape(-1, 2)
    i = np.arange(len(points)).reshape(len(x), len(y))
    cells = np.stack([i[:-1, :-1], i[1:, :-1], i[1:, 1:], i[:-1, 1:]], -1).reshape(-1, 4)
    middles = points[cells].mean(1)
    mesh = cfrom.make_mesh(points, cells[(middles[:, 0] > 0) | (abs(middles[:, 1]) < 1)], "quad")
    ends = {"inlet": "x < -5.999", "outlet": "x > 59.999"}
    flow = cfrom.NavierStokes(
        mesh.named({"walls": "abs(y) > 0.999 and (x < 0.001 or abs(y) > 2.999)", **ends}),
        viscosity="1/Re",
        boundaries={
            "inlet": cfrom.Velocity(["1 - y^2", 0]),
            "walls": "no-slip",
            "outlet": "outflow",
        },
        parameters={"Re": 30},
    )
    found = cfrom.critical(flow, "Re", [20, 60], progress=False)
    yield "critical Re", found.value, near(40.45, 1e-2)
    yield "angular frequency", found.omega, (0, 0)


def poiseuille():
    """One period of the first wave to grow, which has the speed 0.264."""
    flow = cfrom.NavierStokes(
        cfrom.box_mesh([[0, 2 * np.pi / 1.02056], [-1, 1]], [20, 64], "quad", grading=[1, 10]),
        viscosity="1/Re",
        forcing=["2/Re", 0],
        boundaries={"left": cfrom.Periodic("right"), "top": "no-slip", "bottom": "no-slip"},
        parameters={"Re": 5000},
    )
    found = cfrom.critical(flow, "Re", [4000, 8000], progress=False)
    yield "critical Re", found.value, near(5772.22, 1e-2)
    yield "angular frequency", found.omega, near(0.264 * 1.02056, 1e-2)


def cavity_onset():
    mesh = cfrom.box_mesh([[0, 1], [0, 1]], [64, 64], "quad", grading=8)
    walls = dict.fromkeys(mesh.boundaries, "no-slip") | {"top": cfrom.Velocity([1, 0])}
    flow = cfrom.NavierStokes(mesh, viscosity="1/Re", boundaries=walls, parameters={"Re": 8000})
    found = cfrom.critical(flow, "Re", [7000, 9000], progress=False)
    yield "critical Re", found.value, near(8018, 1e-2)
    yield "frequency", found.omega / (2 * np.pi), near(0.45, 1e-2)


def predicted(result, period, boundary):
    """The default ROM of 8 modes, trained on two periods and run for the twenty after them."""
    flow, split = result.model, result.times[0] + 2 * period
    training, test = result.window(end=split), result.window(split + 1e-3 * period)
    rom = cfrom.calibrate(cfrom.galerkin(flow, cfrom.pod(flow, training, rank=8)), training)
    prediction = rom.predict(times=result.times)
    errors, floors = map(np.linalg.norm, prediction.errors(test))
    ours, full = (cfrom.nusselt_statistics(r, boundary)["mean"] for r in (prediction, result))
    yield "ROM's error over floor", errors / floors, (1, 1.05)
    yield "ROM's mean Nusselt", ours, near(full, 2e-3)


def tall_cavity():
    mesh = cfrom.box_mesh([[0, 1], [0, 8]], [20, 90], "quad", grading=[4, 3])
    flow = side_heated(mesh, 3.4e5, {"corner": [0.181, 7.37]})
    result = cfrom.simulate(flow, end=1275, start=1200, interval=0.1, scheme="split")
    late = result.series["time"] >= 1200
    t, heat = (result.series[name][late] for name in ("time", "corner.T"))
    swing = heat - heat.mean()
    i = np.flatnonzero((swing[:-1] < 0) & (swing[1:] >= 0))
    rises = t[i] - swing[i] * np.diff(t)[i] / np.diff(swing)[i]
    yield "period", np.diff(rises).mean(), near(3.4115, 5e-3)
    yield "mean Nusselt", cfrom.nusselt_statistics(result, "left")["mean"], near(4.57946, 5e-3)
    yield "mean T", heat[i[0] : i[-1]].mean(), near(0.26548, 5e-3)
    yield "swing of T", np.ptp(heat), near(0.04274, 5e-2)
    yield from predicted(result, 3.4, "left")


def hot_cylinder():
    heat = {"stream": cfrom.Temperature(300), "cylinder": cfrom.Temperature(320)}
    flow = cfrom.Boussinesq(
        cfrom.read_mesh(MESHES / "hot-cylinder.msh"),
        viscosity=0.01,
        diffusivity=0.01 / 0.7,
        reference=300,
        boundaries={"stream": cfrom.Velocity([1, 0]), "cylinder": "no-slip", "outlet": "open"},
        thermal_boundaries={"outlet": "insulated", **heat},
        initial=[1, "0.3*exp(-(x - 2)^2 - y^2)"],
        nusselt={"cylinder": cfrom.Nusselt(1, 20)},
    )
    result = cfrom.simulate(flow, end=282, start=150, interval=0.15, scheme="split")
    yield "mean Nusselt", cfrom.nusselt_statistics(result, "cylinder")["mean"], near(5.13, 2e-2)
    yield from predicted(result, 6, "cylinder")


CASES = {"2D-1": steady, "2D-2": periodic, "2D-3": transient, "3D-1Z": duct, "cavity": cavity}
CASES |= {"step": step, "aerofoil": aerofoil, "heated-cavity": heated_square, "onset": onset}
CASES |= {"tall-cavity": tall_cavity, "hot-cylinder": hot_cylinder, "shedding": shedding}
CASES |= {"channel-onset": channel_shedding, "expansion": expansion, "poiseuille": poiseuille}
CASES |= {"cavity-onset": cavity_onset}

if __name__ == "__main__":
    if not set(sys.argv[1:]) <= set(CASES):
        sys.exit(f"The names are: {', '.join(CASES)}")
    passed = []
    for name in sys.argv[1:] or CASES:
        for quantity, value, (low, high) in CASES[name]():
            passed.append(low <= value <= high)
            verdict = "within" if passed[-1] else "OUTSIDE"
            print(
                f"{name:15}{quantity:24}{value:11.7g}  {verdict} {low:.6g} to {high:.6g}",
                flush=True,
            )
    sys.exit(not all(passed))
