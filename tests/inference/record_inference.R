# Records mgcv's answers for test_against_mgcv.py. From the project's root:
#     Rscript tests/inference/record_inference.R
suppressMessages(library(mgcv))
library(jsonlite)

read <- function(name) read.csv(file.path("datasets", paste0(name, ".csv")), stringsAsFactors = TRUE)
quietly <- function(value) { capture.output(result <- value); result }
tight <- gam.control(epsilon = 1e-10, mgcv.tol = 1e-12, newton = list(conv.tol = 1e-9))
rows <- c(2, 7, 11, 23)

fit <- function(formula, family, method, data = "sim", weights = NULL, ...) {
  frame <- read(data)
  frame$prior <- if (is.null(weights)) 1 else frame[[weights]]
  model <- gam(as.formula(formula), eval(parse(text = family)), frame, weights = prior,
               method = method, control = tight, ...)
  model$arguments <- c(list(formula = formula, data = data, family = family, method = method),
                       if (!is.null(weights)) list(weights = weights), list(...))
  model
}

record <- function(...) {
  model <- fit(...)
  new <- read(model$arguments$data)[rows, ]
  likelihood <- model$arguments$method %in% c("REML", "ML")
  X <- predict(model, new, type = "lpmatrix")
  band <- function(...) lapply(predict(model, new, se.fit = TRUE, ...)[1:2], unname)
  kinds <- c("deviance", "pearson", "working", "response")
  components <- quietly(gam.vcomp(model))
  if (is.list(components)) components <- components$vc
  terms <- anova(model)$pTerms.table
  list(
    arguments = model$arguments,
    null_deviance = model$null.deviance, aic = AIC(model), bic = BIC(model),
    residuals = sapply(kinds, function(k) unname(residuals(model, k)[rows]), simplify = FALSE),
    leverage = unname(model$hat[rows]),
    link = band(type = "link"), response = band(type = "response"), terms = band(type = "terms"),
    term_labels = colnames(predict(model, new, type = "terms")),
    # Products with rows of X do not depend on the arbitrary signs of the basis functions.
    bayesian = unname(X %*% model$Vp %*% t(X)), frequentist = unname(X %*% model$Ve %*% t(X)),
    unconditional = if (likelihood) band(type = "link", unconditional = TRUE)$se.fit,
    term_tests = if (!is.null(terms)) list(labels = I(rownames(terms)), values = unname(terms)),
    components = list(labels = I(rownames(as.matrix(components))),
                      values = unname(as.matrix(components))),
    concurvity = unname(concurvity(model)), pairwise = lapply(concurvity(model, FALSE), unname),
    k_check = unname(k.check(model, n.rep = 2000))
  )
}

nested <- function(formulas, family, method, test, ...) {
  models <- lapply(formulas, fit, family, method, ...)
  table <- do.call(anova, c(models, test = test))
  list(models = lapply(models, `[[`, "arguments"), test = test, table = unname(as.matrix(table)),
       text = capture.output(print(table)))
}

set.seed(1)
models <- list(
  gaussian_gcv = record("y ~ s(x1) + s(x2) + g * z", "gaussian", "GCV.Cp"),
  gaussian_reml = record("y ~ s(x1) + s(x2, bs='cr') + s(site, bs='re') + g", "gaussian", "REML",
                         weights = "w"),
  no_intercept = record("y ~ s(x1) + s(x2) + s(site, bs='re') - 1", "gaussian", "REML"),
  gaussian_ml = record("y ~ s(x1) + s(x2) + s(x3, x4)", "gaussian", "ML"),
  gaussian_gamma = record("y ~ s(x1, bs='ps') + s(x2, bs='cc')", "gaussian", "REML", gamma = 1.4),
  known_scale = record("y ~ s(x1) + s(x2)", "gaussian", "REML", scale = 0.6),
  tensor = record("y ~ s(x1) + s(x2) + te(x3, x4)", "gaussian", "REML"),
  linked = record("y ~ g + s(x1, by=g, id=1) + s(x2, sp=0.01)", "gaussian", "REML"),
  poisson = record("count ~ s(x1) + s(x2) + g + offset(log(expo))", "poisson", "REML"),
  probit = record("cbind(wins, losses) ~ s(x1) + s(x2) + factor(dose)", "binomial(link=probit)",
                  "REML"),
  gamma = record("amount ~ s(x1) + s(x2) + g", "Gamma(link=log)", "REML"),
  gamma_gcv = record("amount ~ s(x1) + s(x2)", "Gamma", "GCV.Cp"),
  quasi = record("over ~ s(x1) + s(x2) + g", "quasipoisson", "REML"),
  nb = record("over ~ s(x1) + s(x2) + g", "nb()", "REML"),
  tw = record("claim ~ s(x1) + s(x2)", "tw()", "REML"),
  betar = record("share ~ s(x1) + s(x2)", "betar()", "REML"),
  scat = record("heavy ~ s(x1) + s(x2)", "scat()", "REML"),
  ozone = record("O3 ~ s(temp) + s(ibh) + s(ibt)", "gaussian", "REML", data = "ozone")
)

growing <- function(y) paste(y, c("~ s(x1) + s(x2)", "~ s(x1) + s(x2) + z + dose"))
sequences <- list(
  gaussian_f = nested(c("y ~ s(x1) + g", "y ~ s(x1) + s(x2) + g * z"), "gaussian", "GCV.Cp", "F"),
  three = nested(c("y ~ x1", growing("y")), "gaussian", "REML", "F", weights = "w"),
  reversed = nested(rev(growing("y")), "gaussian", "ML", "Chisq"),
  poisson = nested(growing("count"), "poisson", "REML", "Chisq"),
  binomial = nested(growing("event"), "binomial", "GCV.Cp", "Chisq"),
  gamma = nested(growing("amount"), "Gamma(link=log)", "REML", "F"),
  nb = nested(growing("over"), "nb()", "REML", "Chisq"),
  tw = nested(growing("claim"), "tw()", "REML", "Chisq")
)

printed <- fit("y ~ s(x1) + s(x2,k=20,bs='cr') + g*z", "gaussian", "GCV.Cp")
answers <- list(
  rows = rows - 1, models = models, sequences = sequences,
  printed = list(arguments = printed$arguments, anova = capture.output(print(anova(printed))),
                 summary = capture.output(print(summary(printed))))
)
writeLines(toJSON(answers, auto_unbox = TRUE, digits = I(7), null = "null", na = "null"),
           "tests/inference/inference.json", useBytes = TRUE)
