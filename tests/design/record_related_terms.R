# Records mgcv's REML fits of nested and linked smooths in related_terms.json. Run from the root.
suppressMessages({ library(mgcv); library(jsonlite) })

case <- function(data, formula, family = "gaussian", select = FALSE, weights = NULL) {
  frame <- read.csv(paste0("datasets/", data, ".csv"), stringsAsFactors = TRUE)
  # mgcv finds nested terms by the names of their covariates, so a copy escapes side constraints.
  if (grepl("copy", formula)) frame$copy <- frame$x1
  call <- list(as.formula(formula), data = frame, family = family, select = select, method = "REML")
  if (!is.null(weights)) call$weights <- frame[[weights]]
  fit <- do.call(gam, call)
  table <- summary(fit)$s.table
  list(
    data = data, formula = formula, family = family, select = select, weights = weights,
    sp = I(unname(fit$sp)), score = unname(fit$gcv.ubre), intercept = coef(fit)[[1]],
    sizes = sapply(fit$smooth, function(s) s$last.para - s$first.para + 1),
    ref_df = unname(table[, 2]), statistic = unname(table[, 3])
  )
}

cases <- list(
  case("sim", "y ~ s(x1) + s(x2) + te(x1, x2)"),
  case("sim", "y ~ s(x3) + s(x4) + te(x3, x4)", select = TRUE),
  case("sim", "y ~ s(x3) + s(x4) + s(x3, x4)"),
  case("sim", "y ~ te(x1, x2) + te(x2, x3)"),
  case("sim", "y ~ te(x1, x2) + te(x2, x3)", weights = "dose"),
  case("ozone", "O3 ~ s(temp) + s(ibh) + te(temp, ibh)", "poisson"),
  case("ozone", "O3 ~ s(temp, id=1) + s(humidity, id=1)"),
  case("ozone", "O3 ~ s(temp, id=1, bs='cr') + s(temp, by=wind, id=1, bs='cr')"),
  case("sim", "y ~ s(x1) + ti(copy, g, bs=c('cr', 're'))"),
  case("sim", "y ~ s(x1) + s(g, bs='re') + ti(copy, g, bs=c('tp', 're'))"),
  case("sim", "y ~ s(x1) + te(copy, g, bs=c('cr', 're'))")
)
lines <- sapply(cases, toJSON, auto_unbox = TRUE, digits = I(10), null = "null")
writeLines(c("[", paste(lines, collapse = ",\n"), "]"), "tests/design/related_terms.json")
