# Records mgcv's seWithMean and iterms. From the project's root:
# Rscript tests/effects/record_overall_mean.R
suppressMessages(library(mgcv))
sim <- read.csv("datasets/sim.csv", stringsAsFactors = TRUE)
sim$some <- rep(c(0.2, 1, 3), length.out = nrow(sim))
sim$one <- 1
pdf(NULL)

record <- function(formula, family = "gaussian", weights = "one") {
  sim$w <- sim[[weights]]
  parsed <- if (length(formula) > 1) lapply(formula, as.formula) else as.formula(formula)
  model <- gam(parsed, family, sim, w, method = "REML", control = list(newton = list(conv.tol = 1e-9)))
  drawn <- plot(model, n = 6, se = 1, seWithMean = TRUE)
  curves <- list()
  for (i in seq_along(drawn)) if (length(drawn[[i]]$se) == 6) {
    curves[[model$smooth[[i]]$label]] <- drawn[[i]]$se / drawn[[i]]$se.mult
  }
  # predict() has no iterms for several linear predictors.
  iterms <- if (length(formula) == 1) predict(model, sim[1:4, ], type = "iterms", se.fit = TRUE)$se.fit
  list(formula = formula, family = family, weights = weights, curves = curves,
       iterms = as.list(as.data.frame(iterms, optional = TRUE)))
}

jsonlite::write_json(
  list(
    record("y ~ g + s(x1, by=g, k=5) + s(x2, by=z, k=5) + s(site, bs='re') + ti(x1, x2, k=3)"),
    record("count ~ s(x1, pc=0.5) + te(x2, x3, k=3) + offset(log(expo))", "poisson"),
    record("y ~ x3 + s(x1, k=5) + s(x1, g, bs='sz', k=4, id=1)", weights = "some"),
    record(c("y ~ g + s(x1)", "~ s(x2, k=4, fx=TRUE)"), "gaulss"),
    record("amount ~ x2 + s(x1, k=5)", "cox.ph")
  ),
  "tests/effects/overall_mean.json", digits = 7, auto_unbox = TRUE
)
