# Records the robust fits of MASS and robustbase as others.json. Run in this folder.
sim <- read.csv("../../datasets/sim.csv", stringsAsFactors = TRUE)

answer <- function(response, family, weights = NULL, extra = "") {
  formula <- paste0(response, " ~ poly(x1, 3) + g", extra)
  sim$prior <- if (is.null(weights)) 1 else sim[[weights]]
  fit <- if (family == "gaussian") {
    MASS::rlm(as.formula(formula), sim, weights = prior, k = 1.345, acc = 1e-12, maxit = 500)
  } else {
    robustbase::glmrob(
      as.formula(formula), eval(parse(text = family)), sim, weights = prior, method = "Mqle",
      control = robustbase::glmrobMqle.control(tcc = 1.345, acc = 1e-12, maxit = 500)
    )
  }
  table <- coef(summary(fit))
  list(formula = formula, family = family, weights = weights,
       coef = unname(table[, 1]), std_error = unname(table[, 2]),
       scale = if (family == "gaussian") fit$s^2 else fit$dispersion,
       first_weights = unname(head(if (family == "gaussian") fit$w else fit$w.r, 30)))
}

answers <- list(
  answer("heavy", "gaussian"),
  answer("heavy", "gaussian", "w"),
  answer("over", "poisson"),
  answer("count", "poisson", extra = " + offset(log(expo))"),
  answer("event", "binomial"),
  answer("cbind(wins, losses)", "binomial"),
  answer("cbind(wins, losses)", "binomial(link=probit)"),
  answer("wins/trials", "binomial", "trials"),
  answer("amount", "Gamma(link=log)"),
  answer("amount", "Gamma")
)
jsonlite::write_json(answers, "others.json", auto_unbox = TRUE, digits = 9, null = "null")
