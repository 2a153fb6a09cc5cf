"""PETSc's options for algebraic multigrid. They need no package that a build may lack."""


def prefixed(prefix: str, options: dict[str, object]) -> dict[str, object]:
    return {prefix + name: value for name, value in options.items()}


COARSEST = 1000  # unknowns that multigrid leaves to a factorisation
AMG: dict[str, object] = {
    "ksp_type": "preonly",
    "pc_type": "gamg",
    "pc_gamg_threshold": 0.02,  # so that thin cells are coarsened across their layers only
    "pc_gamg_aggressive_coarsening": 0,
    "pc_gamg_coarse_eq_limit": COARSEST,
}
RELAXATION = prefixed("mg_levels_", {"ksp_type": "richardson", "ksp_max_it": 1, "pc_type": "sor"})
# With nothing to coarsen, PETSc's multigrid would only relax.
EXACT: dict[str, object] = {"pc_type": "redundant", "redundant_pc_factor_zeropivot": 1e-300}
