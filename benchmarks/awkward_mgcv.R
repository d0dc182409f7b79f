# mgcv's side of awkward.py. Its argument is the folder that holds models.csv and data.csv.
suppressMessages(library(mgcv))
at <- function(name) file.path(commandArgs(TRUE)[1], name)
models <- read.csv(at("models.csv"))
data <- read.csv(at("data.csv"), stringsAsFactors = TRUE)
answer <- function(i) {
  rows <- droplevels(data[data$case == i - 1, ])
  family <- eval(parse(text = models$family[i]))
  formula <- as.formula(models$formula[i])
  fit <- suppressWarnings(gam(formula, family, rows, weights = w, method = models$method[i]))
  if (!is.finite(fit$gcv.ubre) && all(rows$w > 0)) stop("The score is not finite.")
  band <- predict(fit, rows[rows$w > 0, ], se.fit = TRUE)
  joined <- function(values) paste(values, collapse = " ")
  data.frame(
    score = unname(fit$gcv.ubre), sp = joined(fit$sp),
    eta = joined(band$fit), se = joined(band$se.fit / sqrt(fit$sig2))
  )
}
failed <- function(error) data.frame(score = NA, sp = "none", eta = "", se = "")
# Each fit has its own process, since a degenerate design can crash R.
apart <- function(i) {
  result <- parallel::mccollect(parallel::mcparallel(tryCatch(answer(i), error = failed)))[[1]]
  if (is.data.frame(result)) result else failed()
}
answers <- lapply(seq_len(nrow(models)), apart)
write.csv(do.call(rbind, answers), at("answers.csv"), row.names = FALSE)
