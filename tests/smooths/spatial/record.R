# Records mgcv's fits of spatial terms to simulated data. Run it in this directory.
suppressMessages({library(mgcv); library(jsonlite)})
set.seed(3)

# A lattice of 6 by 5 squares, less one column, which splits it in two. Three have no rows.
cells <- subset(expand.grid(i = 1:7, j = 1:5), i != 5)
regions <- sprintf("r%d%d", cells$i, cells$j)
polys <- setNames(Map(function(i, j) cbind(i + c(0, 1, 1, 0), j + c(0, 0, 1, 1)), cells$i, cells$j), regions)
steps <- as.matrix(dist(cells, "maximum"))
nb <- setNames(lapply(seq_along(regions), function(r) unname(which(steps[r, ] == 1))), regions)
weighted <- diag(rowSums(steps == 1)) - 0.9 * (steps == 1)
dimnames(weighted) <- list(regions, regions)
pick <- sample(setdiff(seq_along(regions), c(3, 9, 30)), 200, replace = TRUE)
lattice <- data.frame(g = factor(regions[pick], regions), t = round(runif(200), 3))
signal <- sin(cells$i[pick] / 2) + cells$j[pick] / 4 * lattice$t
lattice <- transform(lattice, y = round(signal + rnorm(200, 0, 0.3), 3), count = rpois(200, exp(signal)))

globe <- round(data.frame(lat = asin(runif(150, -1, 1)) * 180 / pi, lon = runif(150, -180, 360), t = runif(150)), 2)
globe$y <- with(globe, round(sin(lon * pi / 90) * cos(lat * pi / 180) + t * lat / 60 + rnorm(150, 0, 0.2), 3))

# A lake with a peninsula and an island.
edge <- list(list(x = c(0, 4, 4.1, 2.3, 2.2, 1.8, 1.7, -0.1), z = c(0, 0.1, 3, 3.1, 1.2, 1.2, 3.05, 2.9)),
             list(x = c(2.9, 3.4, 3.3, 2.85), z = c(0.7, 0.75, 1.3, 1.2)))
shore <- edge[1]
known <- edge
known[[2]]$f <- c(1, 1.2, 1.5, 1.3)
zero <- list(c(shore[[1]], list(f = 0.2 * (1:8))))
x <- round(runif(330, 0, 4), 3); z <- round(runif(330, 0, 3), 3)
lake <- data.frame(x, z, t = round(runif(330), 3))[inSide(edge, x, z), ]
lake$y <- with(lake, round(sign(x - 2) * pmax(z - 1, 0) + sin(2 * x) * (1 + t) + rnorm(nrow(lake), 0, 0.2), 3))
knots <- expand.grid(x = c(0.45, 1.15, 2.62, 3.65), z = c(0.45, 1.05, 1.75, 2.45))

context <- list(polys = polys, nb = nb, weighted = weighted, edge = edge, shore = shore, known = known, zero = zero)
data <- list(lattice = lattice, globe = globe, lake = lake)
fit <- function(name, formula, family = "gaussian") {
  rows <- data[[name]]
  model <- gam(as.formula(formula), family, rows, method = "REML", drop.unused.levels = FALSE,
               knots = if (name == "lake") knots)
  new <- if (name == "lattice") data.frame(g = regions, t = 0.4) else head(rows, 30)
  at <- predict(model, new, se.fit = TRUE)
  list(data = name, formula = formula, family = family, edf = sum(model$edf), score = model$gcv.ubre,
       sp = I(unname(model$sp)), null_deviance = model$null.deviance, fit = c(unname(at$fit)), se = c(unname(at$se.fit)))
}
cases <- c(
  list(
    polys = fit("lattice", "y ~ s(g, bs='mrf', xt=list(polys=polys))"),
    nb = fit("lattice", "count ~ s(g, bs='mrf', xt=list(nb=nb)) + t", "poisson"),
    penalty = fit("lattice", "y ~ s(g, bs='mrf', xt=list(penalty=weighted))"),
    low_rank = fit("lattice", "y ~ s(g, bs='mrf', k=12, xt=list(nb=nb))"),
    field_by = fit("lattice", "y ~ s(g, bs='mrf', xt=list(nb=nb)) + s(g, by=t, bs='mrf', k=8, xt=list(nb=nb))"),
    field_and_re = fit("lattice", "y ~ s(g, bs='mrf', k=6, xt=list(nb=nb)) + s(g, bs='re')"),
    field_margin = fit("lattice", "y ~ te(g, t, bs=c('mrf', 'cr'), k=c(8, 4), xt=list(nb=nb))"),
    field_default = fit("lattice", "y ~ te(g, t, bs=c('mrf', 'cr'), xt=list(nb=nb))"),
    sphere_margin = fit("globe", "y ~ te(lat, lon, t, d=c(2, 1), bs=c('sos', 'cr'), k=c(16, 3))"),
    soap = fit("lake", "y ~ s(x, z, bs='so', k=14, xt=list(bnd=shore, nmax=60))"),
    hole = fit("lake", "y ~ s(x, z, bs='so', k=c(14, 5), xt=list(bnd=edge, nmax=60))"),
    p_spline = fit("lake", "y ~ s(x, z, bs='so', k=14, xt=list(bnd=shore, nmax=60, bndSpec=list(bs='cp', m=c(2, 1))))"),
    known_hole = fit("lake", "y ~ s(x, z, bs='so', k=14, xt=list(bnd=known, nmax=60))"),
    known_shore = fit("lake", "y ~ s(x, z, bs='so', xt=list(bnd=zero, nmax=60))"),
    parts = fit("lake", "y ~ s(x, z, bs='sf', k=14, xt=list(bnd=shore, nmax=60)) + s(x, z, bs='sw', xt=list(bnd=shore, nmax=60))"),
    soap_margins = fit("lake", paste(
      "y ~ te(x, z, t, d=c(2, 1), bs=c('sf', 'cr'), k=c(12, 3), xt=list(list(bnd=shore, nmax=60), NULL)) +",
      "te(x, z, t, d=c(2, 1), bs=c('sw', 'cr'), k=c(12, 3), xt=list(list(bnd=shore, nmax=60), NULL))"))
  ),
  setNames(lapply(-2:4, function(m) fit("globe", sprintf("y ~ s(lat, lon, bs='sos', k=30, m=%d)", m))), paste0("sphere", -2:4))
)
context$weighted <- as.list(as.data.frame(weighted))
write_json(list(data = data, knots = as.list(knots), context = context, cases = cases), "mgcv.json",
           digits = 8, auto_unbox = TRUE, dataframe = "columns", rownames = FALSE)
