# Records mgcv's and lme4's fits of formulas as people write them in idioms.json. Run from the root.
suppressMessages({ library(mgcv); library(lme4); library(jsonlite) })

dat <- read.csv("datasets/sim.csv", stringsAsFactors = TRUE)[1:200, ]
dat$b <- factor(ifelse(dat$x4 > 0.5, "u", "v"))
dat$id <- as.integer(dat$site)
dat$when <- format(as.POSIXct("2024-03-01", tz = "UTC") + 3600 * 0:199, "%d/%m/%Y %H:%M")
dat$spare <- factor(dat$site, c("unused", levels(dat$site)))
X <- cbind(dat$x1, dat$x2)
sizes <- c(5, 7)
opts <- list(k = 6, cuts = c(-9, 0.5, 9))
th <- 2.5

additive <- function(formula, family = "gaussian", drop = TRUE) {
  fit <- gam(as.formula(formula), eval(parse(text = family)), dat, method = "REML",
             drop.unused.levels = drop)
  list(formula = formula, family = family, drop = drop, names = names(coef(fit)),
       fitted = head(unname(fitted(fit)), 12), edf = sum(fit$edf))
}
mixed <- function(formula) {
  fit <- lmer(as.formula(formula), dat, control = lmerControl(optimizer = "bobyqa"))
  list(formula = formula, fitted = head(unname(fitted(fit)), 12), sigma = sigma(fit))
}

write_json(list(
  mgcv = list(
    additive("y ~ g * b + s(x1, by = g:b, k = 4)"),
    additive("y ~ s(x1, k = sizes[2]) + s(x2, k = opts$k) + te(x3, x4, k = sizes[-2] - 2)"),
    additive("y ~ s(X[, 1]) + X[, 2] + I(x3 * sizes[1]) + cut(x4, opts$cuts)"),
    additive("dat$y ~ s(dat$x1) + dat$g + log(dat$w)"),
    additive("y ~ I(x1 - x1[1]) + I(c(1, 5, 2)[g])"),
    additive("y ~ paste(g, b) + s(x1, bs = paste0('c', 'r'))"),
    additive("y ~ I(as.POSIXct(when, tz = 'UTC', format = '%d/%m/%Y %H:%M') > as.POSIXct('2024-03-04', tz = 'Asia/Tokyo'))"),
    additive("count ~ s(x1)", "nb(theta = th)"),
    additive("y ~ s(x1) + s(spare, bs = 're')", drop = FALSE)
  ),
  lme4 = lapply(c("y ~ x1 + (1 | site)", "y ~ x1 + (1 | id)", "y ~ x1 + (1 | site/g)",
                  "y ~ x1 + (1 + x2 || site)", "y ~ (0 + x1 | g) + (1 | g:b)"), mixed)
), "tests/formula/idioms.json", auto_unbox = TRUE, digits = 8)
