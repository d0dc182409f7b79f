"""The built-in bases, one a file, named as ``bs=`` names them."""

from gamformula.smooths.bases import ad, bs, cc, cp, cr, cs, ds, fs, gp, ps, re, rk, sz, tp, tr, ts
from gamformula.smooths.basis import Basis

BUILT_IN: dict[str, type[Basis]] = {
    "tp": tp.ThinPlate,
    "ts": ts.ShrunkThinPlate,
    "cr": cr.CubicRegression,
    "cs": cs.ShrunkCubicRegression,
    "cc": cc.CyclicCubic,
    "ps": ps.PSpline,
    "cp": cp.CyclicPSpline,
    "bs": bs.BSpline,
    "re": re.RandomEffect,
    "fs": fs.FactorSmooth,
    "sz": sz.SumToZeroSmooth,
    "ad": ad.Adaptive,
    "ds": ds.Duchon,
    "gp": gp.GaussianProcess,
    "rk": rk.ReproducingKernel,
    "tr": tr.TruncatedPower,
}
