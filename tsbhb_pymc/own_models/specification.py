"""What stands for a user's own model in a fit, and in a saved one."""

from dataclasses import dataclass, field

from tsbhb_pymc.own_models.item_draws import ItemDraws
from tsbhb_pymc.own_models.path_draws import PathDraws
from tsbhb_pymc.posterior.abilities import Posterior
from tsbhb_pymc.posterior.state import Stored
from tsbhb_pymc.static.pooling import POOL


@dataclass(frozen=True, kw_only=True)
class OwnModel:
    """Stands for a model of the user's own, of which only the draws are known."""

    alias: str
    pooling: str = POOL
    priors: dict = field(default_factory=dict)
    covariates: tuple[str, ...] = ()


def restore(model: OwnModel, stored: Stored) -> Posterior:
    """Put a saved posterior together again."""
    if "demand" in stored.state:
        return PathDraws(**stored.common, demand=stored.state["demand"], stop=stored.panel.stop)
    return ItemDraws(
        **stored.common,
        state=stored.state,
        ids=stored.panel.ids.to_numpy(),
    )
