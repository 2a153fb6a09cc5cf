"""The Burgers study of Xie, Mohebujjaman, Rebholz and Iliescu: their three tables, beside ours."""

import time
import warnings

import numpy as np

import cfrom

RANKS = (6, 10, 15)
# The paper's errors, and its seconds, at each rank. None stands where it has no figure.
STRESS_RANKS = {
    ("galerkin", "d"): ((0.2208, 0.1589, 0.0848), (2.06, 3.28, 4.79)),
    ("cf-linear", "r"): ((0.2208, 0.1589, 0.0848), (2.06, 3.28, 4.79)),
    ("cf-linear", "r+1"): ((0.1214, 0.0854, 0.0654), (2.16, 3.43, 4.95)),
    ("cf-linear", "2r"): ((0.0928, 0.0627, 0.0446), (2.75, 4.42, 6.67)),
    ("cf-linear", "3r"): ((0.0923, 0.0632, 0.0452), (3.44, 5.61, 8.57)),
    ("cf-linear", "d"): ((0.0931, 0.0638, 0.0454), (14.21, 15.06, 16.06)),
}
RIVALS = {
    ("leray", "d"): ((0.1385, 0.1135, 0.1037), (4.12, 6.72, 9.97)),
    ("evolve-filter", "d"): ((0.1005, 0.0699, 0.0549), (4.25, 6.91, 10.14)),
    ("deconvolution", "d"): ((0.1096, 0.0633, 0.0532), (4.44, 7.26, 10.32)),
    ("cf-linear", "2r"): ((0.0928, 0.0627, 0.0446), (2.27, 4.42, 6.67)),
    ("auto", "d"): (None, None),
}

model = cfrom.Burgers(
    cfrom.box_mesh([[0, 1]], [1024]),
    viscosity=1e-3,
    boundaries={"left": cfrom.NoSlip(), "right": cfrom.NoSlip()},
    initial=lambda x, t: np.where(x[0] <= 0.5, 1, 0),
)
snapshots = cfrom.simulate(model, step=1e-3, end=1, interval=0.01, scheme="backward-euler")
basis = cfrom.pod(model, snapshots)


def score(method, stress_rank, rank):
    """The error, the seconds to build and run the ROM, and the floor."""
    begun = time.perf_counter()
    rom = cfrom.galerkin(model, basis, rank)
    rom = cfrom.calibrate(rom, snapshots, method, stress_rank=stress_rank)
    prediction = rom.predict(integrator="euler", step=1e-4)
    seconds = time.perf_counter() - begun
    error, floor = np.sqrt(np.mean(np.square(prediction.errors(snapshots)), axis=1))
    return error, seconds, floor


def show(title, table, column):
    print(f"\n{title}, ours (the paper's)\n{'':18}" + "".join(f"{f'r = {r}':>19}" for r in RANKS))
    for (method, m), paper in table.items():
        pairs = zip(ours[method, m], paper[column] or "---", strict=True)
        cells = (f"{result[column]:.4f} ({theirs})" for result, theirs in pairs)
        label = f"{method}, m = {m}" if method == "cf-linear" else method
        print(f"{label:18}" + "".join(f"{cell:>19}" for cell in cells))


warnings.simplefilter("ignore", cfrom.RomWarning)  # the Galerkin ROM is known to stray
score("auto", "d", 2)  # loads the compiled code, so that it is not timed
ours = {key: [score(*key, rank) for rank in RANKS] for key in STRESS_RANKS | RIVALS}
show("Table 1: errors", STRESS_RANKS, 0)
show("Table 1: seconds", STRESS_RANKS, 1)
show("Table 2: errors", RIVALS, 0)
show("Table 3: seconds, with our search for the settings", RIVALS, 1)
print("\nThe floors are", ", ".join(f"{floor:.4f}" for *_, floor in ours["auto", "d"]))
