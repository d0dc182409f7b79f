"""The example of the README: the volume of cherry trees from their girth and height."""

from gamformula import Gamma, gam, load_dataset

trees = load_dataset("trees")
model = gam("Volume ~ s(Girth) + s(Height)", data=trees, family=Gamma(link="log"))
print(model.summary())
model.plot(residuals=True).savefig("trees.png")
