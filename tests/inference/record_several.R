# Records mgcv's answers for models with several predictors. Run from the repository's root.
suppressMessages(library(mgcv))
sim <- read.csv("datasets/sim.csv", stringsAsFactors = TRUE)[1:300, ]
sim$class <- (sim$y > median(sim$y)) + sim$event
new <- sim[1:4, ]

cases <- list(
  offsets = list("gaulss", c("y ~ s(x1) + g + offset(x3)", "~ s(x2, k=5) + z + offset(x4 / 4)")),
  random = list("gaulss", c("y ~ te(x3, x4, k=3) + s(site, bs='re')", "~ s(site, bs='re') + x1")),
  select = list("gammals", c("amount ~ s(x1, k=6) + s(x2, k=6)", "~ s(x1, k=5)"), select = TRUE),
  by = list("gumbls", c("y ~ g + s(x1, by=g, k=5)", "~ g")),
  shape = list("gevlss", c("y ~ s(x1, k=6) + x2", "~ s(x2, k=5)", "~ x3")),
  skew = list("shash", c("heavy ~ s(x1, k=6)", "~ x2", "~ x3", "~ 1")),
  hurdle = list("ziplss", c("count ~ s(x1, k=6) + offset(log(expo))", "~ s(x2, k=5) + g")),
  classes = list("multinom(K=2)", c("class ~ s(x1, k=6) + g", "~ s(x1, k=6) + s(x2, k=6)")),
  shared = list("multinom(K=2)", c("class ~ s(x1, k=6)", "~ x3", "1 + 2 ~ s(x2, k=6) - 1")),
  joint = list("mvn(d=2)", c("y ~ s(x1, k=6) + g", "heavy ~ s(x2, k=6) + s(x1, k=6)"))
)

answers <- lapply(cases, function(case) {
  family <- eval(parse(text = case[[1]]))
  select <- isTRUE(case$select)
  m <- gam(lapply(case[[2]], as.formula), data = sim, family = family, select = select)
  s <- summary(m)
  link <- predict(m, new, se.fit = TRUE)
  response <- predict(m, new, type = "response", se.fit = TRUE)
  terms <- predict(m, new, type = "terms")
  list(
    family = case[[1]], formulas = case[[2]], select = select, score = m$gcv.ubre[[1]],
    aic = AIC(m), link = c(link$fit), link_se = c(link$se.fit), response = c(response$fit),
    response_se = c(response$se.fit), terms = as.list(terms[1, ]),
    z = as.list(s$p.t), edf = as.list(setNames(s$edf, rownames(s$s.table))),
    p = unname(s$s.pv), residuals = c(as.matrix(residuals(m))[1:4, ])
  )
})
writeLines(jsonlite::toJSON(answers, digits = I(8), auto_unbox = TRUE), "tests/inference/several.json")
