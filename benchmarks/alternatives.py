"""The README's model in pyGAM and statsmodels, and the degrees of freedom that each gives it.

Usage: pip install pygam statsmodels; python benchmarks/alternatives.py

In R, this gives mgcv's:
    sum(mgcv::gam(Volume ~ s(Girth) + s(Height), Gamma(log), trees)$edf)
"""

import pygam
import statsmodels.api as sm
from statsmodels.gam.api import BSplines, GLMGam

from gamformula import gam, load_dataset

trees = load_dataset("trees")
X, y = trees[["Girth", "Height"]], trees["Volume"]
edf = {"gamformula": gam("Volume ~ s(Girth) + s(Height)", trees, "Gamma(link=log)").edf}

model = pygam.GammaGAM(pygam.s(0) + pygam.s(1))
edf["pyGAM"] = model.fit(X.to_numpy(), y).statistics_["edof"]
edf["pyGAM, searched"] = model.gridsearch(X.to_numpy(), y, progress=False).statistics_["edof"]


def in_statsmodels(alpha):
    smoother = BSplines(X, df=[10, 10], degree=[3, 3])
    family = sm.families.Gamma(sm.families.links.Log())
    return GLMGam.from_formula("Volume ~ 1", trees, smoother=smoother, alpha=alpha, family=family)


edf["statsmodels"] = in_statsmodels(0).fit().edf.sum()
start = in_statsmodels([1.0, 1.0])
start.fit()
alpha = start.select_penweight(criterion="gcv", method="minimize")[0]
edf["statsmodels, searched"] = in_statsmodels(alpha).fit().edf.sum()

for name, value in edf.items():
    print(f"{name:22} {value:.2f}")
