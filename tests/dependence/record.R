# Records the answers of mgcv and nlme in recorded.json. Run it from the project's root.
suppressMessages(library(mgcv))
series <- read.csv("datasets/series.csv", stringsAsFactors = TRUE)[1:400, ]
series <- transform(series, id = droplevels(id), row = seq_len(400))
series <- transform(
  series,
  w = 1 + row %% 3, count = floor(exp(1 + y / 2)), amount = exp(y / 2), half = factor(t > 20),
  time = t + x / 2, sloped = y + x * (as.integer(id) %% 4), nested = y + sin(7 * as.integer(id) * (1 + (t > 20))),
  flipped = y * (-1)^t
)
gappy <- series[series$row %% 7 != 0 & series$row %% 11 != 3, ]
new <- series[seq(5, 400, by = 47), ]

answer <- function(fit, ...) {
  predicted <- predict(fit, new, se.fit = TRUE)
  tables <- summary(fit)
  list(
    link = as.vector(predicted$fit), se = as.vector(predicted$se.fit), edf = I(unname(tables$edf)),
    r_squared = tables$r.sq, ...
  )
}
of_bam <- function(fit) {
  answer(
    fit, score = unname(fit$gcv.ubre), deviance = fit$deviance, aic = AIC(fit),
    loglik = as.numeric(logLik(fit)), innovations = fit$std.rsd[1:45]
  )
}
of_gamm <- function(fit) {
  structure <- fit$lme$modelStruct$corStruct
  answer(
    fit$gam, scale = fit$gam$sig2, loglik = as.numeric(logLik(fit$lme)),
    rho = if (is.null(structure)) 0 else unname(coef(structure, unconstrained = FALSE)),
    normalized = unname(residuals(fit$lme, type = "normalized"))[1:45]
  )
}
f <- y ~ s(t) + s(x)
counts <- count ~ s(t) + s(x)
# With so few distinct values, discrete=TRUE rounds nothing.
bams <- list(
  plain = bam(f, data = series, rho = 0.6, AR.start = first),
  negative = bam(f, data = series, rho = -0.3),
  weights = bam(f, data = series, rho = 0.6, AR.start = first, weights = w),
  ml = bam(f, data = series, rho = 0.6, AR.start = first, method = "ML"),
  gcv = bam(f, data = series, rho = 0.6, AR.start = first, method = "GCV.Cp"),
  gamma = bam(f, data = series, rho = 0.6, AR.start = first, gamma = 1.5),
  sparse = bam(y ~ s(t) + s(id, bs = "re") + s(id, x, bs = "re"), data = series, rho = 0.5),
  poisson = bam(counts, poisson, series, rho = 0.5, AR.start = first, discrete = TRUE)
)
id <- list(id = ~1)
gamms <- list(
  intercepts = gamm(f, data = series, random = id),
  nested = gamm(nested ~ s(t), data = series, random = list(id = ~1, half = ~1), correlation = corAR1(), method = "REML"),
  slopes = gamm(sloped ~ s(t) + x, data = series, random = list(id = pdDiag(~x)), method = "REML"),
  ar1 = gamm(f, data = series, random = id, correlation = corAR1(form = ~ t | id)),
  gaps = gamm(f, data = gappy, random = id, correlation = corAR1(form = ~ t | id), method = "REML"),
  negative = gamm(flipped ~ s(x), data = gappy, correlation = corAR1(-0.5, form = ~ t | id), method = "REML"),
  continuous = gamm(f, data = gappy, random = id, correlation = corCAR1(form = ~time), weights = w),
  amount = gamm(amount ~ s(t), family = Gamma(log), data = series, correlation = corAR1(0.5, form = ~ 1 | id, fixed = TRUE), verbosePQL = FALSE),
  fixed = gamm(f, data = series, correlation = corAR1(0.5, form = ~ 1 | id, fixed = TRUE)),
  poisson = gamm(counts, family = poisson, data = series, random = id, correlation = corAR1(), verbosePQL = FALSE)
)

windows <- lapply(1:400, function(i) which(series$id == series$id[i] & abs(series$t - series$t[i]) <= 3))
nei <- list(k = unlist(windows), m = cumsum(lengths(windows)), i = 1:400, mi = 1:400)
groups <- list(k = 1:400, m = seq(40, 400, by = 40), i = 1:400, mi = seq(40, 400, by = 40))
ncvs <- list(
  alone = gam(f, data = series, method = "NCV"),
  windows = gam(counts, poisson, series, method = "NCV", nei = nei),
  quadratic = gam(counts, poisson, series, method = "QNCV", nei = nei, gamma = 1.3),
  groups = gam(amount ~ s(t) + s(x), Gamma(log), series, weights = w, method = "NCV", nei = groups, gamma = 1.2)
)
recorded <- list(
  source = paste("mgcv", packageVersion("mgcv"), "and nlme", packageVersion("nlme")),
  bam = lapply(bams, of_bam), gamm = lapply(gamms, of_gamm),
  ncv = lapply(ncvs, function(fit) answer(fit, score = unname(fit$gcv.ubre), sp = unname(fit$sp)))
)
jsonlite::write_json(recorded, "tests/dependence/recorded.json", auto_unbox = TRUE, digits = I(9))
