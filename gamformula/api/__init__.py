"""The functions that fit a model, one a file."""

from gamformula.api.backfitting import backfit
from gamformula.api.large import bam
from gamformula.api.mixed import gamm
from gamformula.api.ordinary import gam
from gamformula.api.quantile import qgam

__all__ = ["backfit", "bam", "gam", "gamm", "qgam"]
