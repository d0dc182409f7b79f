# mgcv's side of everyday.py. It reads a case from each line of its input, and prints its seconds.
suppressMessages(library(mgcv))

# Columns such as L[1] and L[2] form a matrix.
read_data <- function(path) {
  flat <- read.csv(path, stringsAsFactors = TRUE, na.strings = "", check.names = FALSE)
  stems <- sub("\\[[0-9]+\\]$", "", names(flat))
  data <- flat[stems == names(flat)]
  for (stem in setdiff(stems, names(data))) data[[stem]] <- unname(as.matrix(flat[stems == stem]))
  data
}

# R's CPU clock ticks in milliseconds, so quick fits are timed in batches.
fastest <- function(fit) {
  each <- function(times) sum(system.time(for (i in seq_len(times)) fit(), FALSE)[1:2]) / times
  seconds <- spent <- each(1)
  times <- ceiling(0.04 / max(seconds, 0.002))
  batches <- c()
  while (spent < (if (length(batches)) 1 / 3 else 2)) {
    batches <- c(batches, each(times))
    spent <- spent + times * tail(batches, 1)
  }
  min(batches, if (times == 1) seconds)
}

invisible(gam(y ~ s(x), data = data.frame(x = runif(100), y = rnorm(100)), method = "REML"))
input <- file("stdin", "r")
while (length(line <- readLines(input, 1))) {
  case <- jsonlite::fromJSON(line, simplifyDataFrame = FALSE)
  data <- read_data(case$data)
  formulas <- lapply(case$formula, as.formula, env = list2env(as.list(case$context)))
  formula <- if (length(formulas) > 1) formulas else formulas[[1]]
  options <- case$options
  for (name in intersect(c("weights", "AR.start"), names(options))) {
    options[[name]] <- data[[options[[name]]]]
  }
  if (!is.null(options$paraPen)) { # JSON makes one array of a term's matrices
    options$paraPen <- lapply(options$paraPen, function(stack) {
      lapply(seq_len(nrow(stack)), function(i) stack[i, , ])
    })
  }
  fit <- function() {
    family <- eval(str2lang(case$family)) # afresh, since a fit changes an extended family
    arguments <- c(list(formula, family = family, data = quote(data)), options)
    suppressWarnings(do.call(if (is.null(case$fitter)) "gam" else case$fitter, arguments))
  }
  capture.output(seconds <- fastest(fit))
  cat(seconds, "\n")
  flush(stdout())
}
