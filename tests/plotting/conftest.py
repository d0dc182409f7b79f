from tests.effects.conftest import close_figures, fit, mgcv, sim

__all__ = ["close_figures", "fit", "mgcv", "sim"]
