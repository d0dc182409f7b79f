# Records mgcv's fits of responses with zeros under the variance mu^2 in zeros.json. Run from the root.
suppressMessages({ library(mgcv); library(jsonlite) })

sim <- read.csv("datasets/sim.csv")
cases <- expand.grid(unit = c(0.01, 1, 100), method = c("GCV.Cp", "REML"), stringsAsFactors = FALSE)
write_json(Map(function(unit, method) {
  formula <- sprintf("I(count * %g) ~ s(x1) + s(x3) + g", unit)
  fit <- gam(as.formula(formula), quasi(link = log, variance = "mu^2"), sim, method = method)
  list(formula = formula, method = method, converged = fit$outer.info$conv == "full convergence",
       edf = sum(fit$edf), deviance = deviance(fit), null_deviance = fit$null.deviance,
       scale = fit$scale, score = unname(fit$gcv.ubre), fitted = head(unname(fitted(fit)), 12))
}, cases$unit, cases$method), "tests/fit/zeros.json", auto_unbox = TRUE, digits = 8)
