# mgcv's side of distributions.py. Its argument is the folder that holds models.json and data.csv.
suppressMessages(library(mgcv))
at <- function(name) file.path(commandArgs(TRUE)[1], name)
models <- jsonlite::read_json(at("models.json"))
data <- read.csv(at("data.csv"), stringsAsFactors = TRUE)
answer <- function(i) {
  rows <- droplevels(data[data$case == i - 1, ])
  formulas <- lapply(models[[i]][[1]], as.formula, env = environment())
  if (length(formulas) == 1) formulas <- formulas[[1]]
  family <- eval(str2lang(models[[i]][[2]]))
  fit <- suppressWarnings(gam(formulas, family, rows, weights = w, method = "REML"))
  band <- predict(fit, rows, se.fit = TRUE)
  list(score = unname(fit$gcv.ubre), sp = unname(fit$sp), eta = c(band$fit), se = c(band$se.fit))
}
answers <- lapply(seq_along(models), function(i) tryCatch(answer(i), error = function(e) list()))
jsonlite::write_json(answers, at("answers.json"), digits = 10)
