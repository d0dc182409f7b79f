# Records the answers of survival::coxph and of mgcv in recorded.json. Run it from this folder.
suppressMessages({library(mgcv); library(survival); library(jsonlite)})
data <- read.csv("../../datasets/multi.csv", stringsAsFactors = TRUE)[1:250, ]
data <- transform(data, entry = ifelse(x3 < 0.4, 0, floor(80 * x3 * time) / 100), w = 1 + class / 2)
new <- data[c(2, 5, 6), ]
times <- c(0.005, 0.3, 1, 2)
shown <- seq(2, 250, by = 13)

unpenalized <- function(formula, weighted = FALSE) {
  data$case <- if (weighted) data$w else rep(1, nrow(data))
  fit <- coxph(as.formula(formula), data, weights = case, ties = "breslow", robust = FALSE,
               model = TRUE, control = coxph.control(eps = 1e-11, timefix = FALSE))
  curves <- lapply(seq_len(nrow(new)), function(i) {
    curve <- summary(survfit(fit, new[i, ], conf.type = "log-log"), times = times, extend = TRUE)
    cbind(curve$surv, curve$std.err, curve$lower, curve$upper)
  })
  list(formula = formula, weighted = weighted, coef = as.list(coef(fit)), vcov = unname(vcov(fit)),
       loglik = fit$loglik[2], curves = do.call(rbind, curves),
       martingale = unname(residuals(fit)[shown]),
       deviance = unname(residuals(fit, "deviance", weighted = FALSE)[shown]),
       score = unname(residuals(fit, "score")[shown, ]),
       schoenfeld_squares = unname(colSums(residuals(fit, "schoenfeld")^2)))
}

penalized <- function(formula, select = FALSE) {
  data$stratum <- as.integer(data$g)
  fit <- gam(as.formula(formula), cox.ph, data, weights = status, select = select)
  rows <- data[shown, ]
  list(formula = formula, select = select, score = unname(fit$gcv.ubre), edf = sum(fit$edf),
       loglik = as.numeric(logLik(fit)), aic = AIC(fit), deviance = fit$deviance,
       null_deviance = fit$null.deviance, fitted = unname(fitted(fit)[shown]),
       residuals = unname(residuals(fit)[shown]),
       link = lapply(predict(fit, rows, se.fit = TRUE), as.vector),
       response = lapply(predict(fit, rows, type = "response", se.fit = TRUE), as.vector),
       summary = capture.output(print(summary(fit))))
}

write_json(list(
  times = times,
  coxph = list(
    unpenalized("Surv(time, status) ~ x1 + z + g"),
    unpenalized("Surv(time, status) ~ x1 + z + offset(x2)", weighted = TRUE),
    unpenalized("Surv(time, status + 1) ~ x1 + z * strata(g)"),
    unpenalized("Surv(entry, time, status) ~ x1 + z + g"),
    unpenalized("Surv(entry, time, status == 1) ~ x1 + z + strata(g) + strata(cured)", TRUE)
  ),
  mgcv = list(
    penalized("time ~ s(x1) + x2 + z + g"),
    penalized("cbind(time, stratum) ~ te(x1, x2, k = 4) + z"),
    penalized("time ~ s(x1, bs = 'cr') + s(x2, bs = 'ps') + s(z)", select = TRUE)
  )
), "recorded.json", auto_unbox = TRUE, digits = I(10))
