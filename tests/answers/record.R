# Records emmeans on reference grids. Run it from the project's root: Rscript tests/answers/record.R
suppressMessages({library(mgcv); library(emmeans)})
sim <- read.csv("datasets/sim.csv", stringsAsFactors = TRUE)[1:400, ]
sim$dose <- factor(sim$dose)
at <- list(x1 = c(0.3, 0.7), z = 0.5)
values <- function(grid, ...) {
  found <- as.data.frame(summary(grid, infer = TRUE, ...))
  se <- match("SE", names(found))
  list(fit = found[[se - 1]], se = found$SE, lower = found[[se + 2]], upper = found[[se + 3]], p_value = found$p.value)
}
record <- function(response, family) {
  formula <- paste(response, "~ g + dose + z + s(x1, by=g, k=6)")
  model <- gam(as.formula(formula), family = family, data = sim, sp = c(0.1, 1, 10))
  # By default emmeans uses t even where the scale is known; summary() and we use the normal.
  df <- if (family == "gaussian") model$df.residual else Inf
  link <- emmeans(model, ~ g | x1, at = at, data = sim, df = df)
  # The means of the grid's predictions, and not the prediction at their mean.
  means <- emmeans(regrid(ref_grid(model, at = at, data = sim, df = df)), ~ g | x1)
  adjustments <- c("none", "bonferroni", "holm", "sidak", "fdr", "tukey", "mvt")
  one <- emmeans(model, ~ g | x1, at = c(at, dose = "5"), data = sim, df = df)
  set.seed(1)
  list(
    formula = formula, family = family, doses = levels(sim$dose),
    link = values(link), means = values(means), differences = values(contrast(means, "revpairwise"), adjust = "none"),
    adjusted = sapply(adjustments, function(a) values(contrast(link, "revpairwise"), adjust = a), simplify = FALSE),
    dunnett = values(contrast(link, "trt.vs.ctrl", ref = 2), adjust = "mvt"),
    one = values(one, type = "response"),
    ratios = values(contrast(one, "revpairwise"), type = "response", adjust = "none"),
    slopes = values(emtrends(model, ~ g | x1, var = "x1", at = at, data = sim, df = df, delta.var = 1e-7))
  )
}
cases <- list(record("y", "gaussian"), record("count", "poisson"), record("event", "binomial"))
writeLines(jsonlite::toJSON(cases, digits = 10, auto_unbox = TRUE), "tests/answers/emmeans.json")
