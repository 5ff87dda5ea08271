"""NUTS, by nutpie or by one of PyMC's other samplers."""

from functools import lru_cache
from typing import Any

import numpy as np
import nutpie
import pymc as pm

from tsbhb_pymc import arguments
from tsbhb_pymc.messages import InputError, logger
from tsbhb_pymc.sampling.program import Program
from tsbhb_pymc.sampling.result import Inference

DRAWS = 1000
_STATISTICS = {"logp": "lp", "depth": "tree_depth", "mean_tree_accept": "acceptance_rate"}
_KEPT = ("diverging", "energy", "step_size", "n_steps", *_STATISTICS.values())


@lru_cache(maxsize=8)
def _compiled(program: Program) -> tuple[pm.Model, Any]:
    model = program.structure.model(program.inputs)
    logger.info("Compiling the model ...")
    return model, nutpie.compile_pymc_model(model, var_names=program.structure.kept)


def sample(
    program: Program,
    seed: int,
    progressbar: bool,
    *,
    draws: int = DRAWS,
    tune: int = 1000,
    chains: int = 4,
    target_accept: float = 0.95,
    nuts_sampler: str = "nutpie",
    **options: Any,
) -> Inference:
    """Sample the posterior. Further `options` go to `nutpie.sample` or to `pm.sample`."""
    options |= {
        "draws": arguments.whole_number("draws", draws, 4),
        "tune": arguments.whole_number("tune", tune),
        "chains": arguments.whole_number("chains", chains),
        "target_accept": arguments.between("target_accept", target_accept, 0, 1),
    }
    if options.get("cores") is not None:  # with none, nutpie would wait for ever
        arguments.whole_number("cores", options["cores"])
    arguments.one_of("nuts_sampler", nuts_sampler, ["nutpie", "pymc", "numpyro", "blackjax"])
    if nuts_sampler == "nutpie":
        trace = _nutpie(program, seed=seed, progress_bar=progressbar, **options)
    else:
        trace = pm.sample(
            model=program.structure.model(program.inputs),
            nuts_sampler=nuts_sampler,
            random_seed=seed,
            progressbar=progressbar,
            compute_convergence_checks=False,
            **options,
        )
        if (trace.posterior.sizes["chain"], trace.posterior.sizes["draw"]) != (chains, draws):
            raise KeyboardInterrupt  # which PyMC caught, to return the draws so far
    by_chain = {name: trace.posterior[name].to_numpy() for name in program.structure.kept}
    posterior = {name: x.reshape(chains * draws, *x.shape[2:]) for name, x in by_chain.items()}
    found = {_STATISTICS.get(k, k): x for k, x in trace.sample_stats.data_vars.items()}
    return Inference(posterior, {k: np.asarray(found[k]) for k in _KEPT if k in found})


def _nutpie(program: Program, **options: Any) -> Any:
    model, compiled = _compiled(program)
    pm.set_data(program.inputs, model=model)  # for the starting points
    used = {variable.name for variable in compiled.shared_var_keys}
    compiled = compiled.with_data(**{k: x for k, x in program.inputs.items() if k in used})
    try:
        # Left to block, nutpie would answer Ctrl-C with half a trace.
        sampler = nutpie.sample(compiled, blocking=False, save_warmup=False, **options)
    except (AttributeError, TypeError, ValueError) as error:
        raise InputError(f"nutpie refuses an option: {error}. See nutpie.sample.") from error
    try:
        return sampler.wait()
    except KeyboardInterrupt:
        sampler.cancel()
        raise
