# Records mgcv's answers for small unpenalized fits of the families that are given by a log density.
# Run from this folder: Rscript record_likelihoods.R
suppressMessages(library(mgcv))
set.seed(3)
n <- 60
x <- runif(n); z <- runif(n)
d <- data.frame(x, z, w = sample(1:3, n, TRUE),
  y = rnorm(n, 3 + x, exp(z - 1)), amount = rgamma(n, 3, 3 / exp(x)),
  peak = 5 + x - exp(z - 1) * log(rexp(n)), claim = rTweedie(exp(x), 1.5, 1.5),
  count = rpois(n, exp(2 * x)) * rbinom(n, 1, 0.5 + 0.4 * x), class = sample(0:2, n, TRUE),
  grade = findInterval(3 * x - 1 + rlogis(n), c(-1, 0.5, 2)) + 1)
d$y2 <- d$y + z + rnorm(n); d$y3 <- d$y2 - 2 * d$y + rnorm(n)
d$low <- d$y
d$high <- d$y + sample(c(0, 0, 0.5, Inf, -Inf), n, TRUE)
attempt <- function(value) tryCatch(unname(value), error = function(e) NULL)
record <- function(family, formula, weighted = FALSE) {
  formulas <- lapply(formula, as.formula)
  d$prior <- if (weighted) d$w else rep(1, n)
  fit <- suppressWarnings(gam(if (length(formula) > 1) formulas else formulas[[1]], data = d,
    family = eval(parse(text = family)), weights = prior, method = "REML"))
  kinds <- c("deviance", "pearson", "response", "working")
  tables <- summary(fit)
  response <- attempt(predict(fit, d, type = "response", se.fit = TRUE))
  list(family = family, formula = I(formula), weighted = weighted, name = fit$family$family,
    link = as.list(fit$family$link), coef = as.list(coef(fit)), se = unname(sqrt(diag(fit$Vp))),
    eta = unname(fit$linear.predictors), fitted = unname(fitted(fit)),
    predicted = attempt(response[[1]]), predicted_se = attempt(response[[2]]),
    theta = attempt(I(fit$family$getTheta(TRUE))), loglik = as.numeric(logLik(fit)), aic = AIC(fit),
    score = unname(fit$gcv.ubre), deviance = fit$deviance, null_deviance = fit$null.deviance,
    r_squared = tables$r.sq, deviance_explained = tables$dev.expl,
    residuals = lapply(setNames(kinds, kinds), function(kind) attempt(residuals(fit, kind))))
}
cases <- list(
  list("gaulss()", c("y ~ x", "~ z")), list("gaulss(link=list('log', 'logb'), b=0.1)", c("y ~ x", "~ z")),
  list("gammals()", c("amount ~ x", "~ z")), list("gammals(link=list('identity', 'identity'))", c("amount ~ x", "~ z")),
  list("gumbls()", c("peak ~ x", "~ z")), list("gevlss()", c("peak ~ x", "~ z", "~ 1")),
  list("gevlss(link=list('log', 'identity', 'identity'))", c("peak ~ x", "~ z", "~ 1")),
  list("shash()", c("peak ~ x", "~ z", "~ 1", "~ 1")), list("twlss()", c("claim ~ x", "~ 1", "~ 1")),
  list("ziplss()", c("count ~ x", "~ x")), list("multinom(K=2)", c("class ~ x", "~ z")),
  list("mvn(d=3)", c("y ~ x", "y2 ~ z", "y3 ~ 1")), list("ocat(R=4)", "grade ~ x"),
  list("ocat(theta=c(1, 2))", "grade ~ x"), list("ziP()", "count ~ x"), list("ziP(b=0.3)", "count ~ x"),
  list("ziP(theta=c(-0.5, 0.2))", "count ~ x"), list("cnorm()", "cbind(low, high) ~ x"),
  list("cnorm(theta=0.8, link='log')", "cbind(low, high) ~ x"), list("cnorm()", "y ~ x"))
fits <- list()
for (case in cases) for (weighted in c(FALSE, TRUE)) {
  fit <- tryCatch(record(case[[1]], case[[2]], weighted), error = function(e) message(case[[1]], conditionMessage(e)))
  fits <- c(fits, list(fit))
}
jsonlite::write_json(list(data = d, fits = fits), "likelihoods.json",
  auto_unbox = TRUE, digits = I(10), null = "null", na = "string", dataframe = "columns")
