# Records the subsets that mgcv chooses, and fits on them: Rscript tests/smooths/record_subsets.R
suppressMessages(library(mgcv))
invisible(Sys.setlocale("LC_COLLATE", "C"))

# The tests build the same rows, from arithmetic alone.
i <- 1:2600
spread <- function(step) (i * step) %% 1
written <- c(0, -0, 1, 10, 100, 15, 1.5, 19, 1e5, 2e5, 150000, 1.2e6, 1.2e7, 1.25e9, 123456, 1e15,
             1e-3, 1e-4, 1.5e-4, 1.5e-5, 1.59e-5, 1.5e-10, 1.5e-100, 1.5e-11, 0.3, 0.1 + 0.2,
             99999, 1 - 2^-53, 1.99, -1, -10, -1e5, -0.5, -1e-4, 2, 20.5, 205)
rows <- data.frame(x = spread(sqrt(2)), z = 300 * spread(sqrt(3))^2 - 40, w = spread(sqrt(7)),
                   tiny = 3e-4 * spread(sqrt(5)), row = (i %% 65) / 10, column = (i %/% 65) * 5,
                   few = i %% 7,
                   tied = (i %% 50) / 10 + (i %% 53) / 10, g = factor(i %% 3))
rows$y <- with(rows, sin(9 * x) + cos(z / 40) * w + x * (i %% 3) + 2 * spread(i * sqrt(11)))

centres <- function(term) {
  smooth <- smoothCon(eval(str2lang(term)), rows)[[1]]
  points <- sweep(if (is.null(smooth$knt)) smooth$Xu else smooth$knt, 2, smooth$shift, "+")
  list(term = term, centres = points)
}
xt <- ", k=8, xt=list(max.knots=25))"
terms <- c(paste0(c("s(x", "s(tied", "s(tied, bs='ds'", "s(x, z", "s(z, x, bs='ts'",
                    "s(z, x, bs='ds'", "s(z, x, bs='gp'", "s(tiny, x", "s(row, column",
                    "s(tied, few", "s(tied, few, bs='gp'", "s(few, row, x, m=2"), xt),
           "s(x, k=8, xt=list(max.knots=25, seed=42))",
           "s(g, x, bs='fs', k=4, xt=list(bs='tp', max.knots=25, seed=3))",
           "s(x, z, k=8, xt=list(max.knots=25, seed=-7))")

fit <- function(terms) {
  model <- gam(as.formula(paste("y ~", terms)), data = rows, method = "REML")
  found <- predict(model, rows[seq(1, 2600, 200), ], se.fit = TRUE)
  list(terms = terms, sp = I(unname(model$sp)), edf = sum(model$edf), fit = unname(c(found$fit)),
       se = unname(c(found$se.fit)))
}
few <- "xt=list(max.knots=60)"
models <- c("s(x) + s(z, bs='ts')", "s(x, bs='gp') + s(z, w, k=12)", sprintf(c(
  "s(x, z, bs='ts', k=15, %s)", "s(x, by=g, %s) + g", "s(x, z, by=w, k=12, %s)",
  "te(x, z, bs='tp', %s)", "te(z, w, x, d=c(2, 1), bs='tp', k=c(8, 5), %s)",
  "ti(x, z, bs='ds', m=2, %s)", "s(x, id=1, %s) + s(w, id=1, xt=list(max.knots=60))",
  "s(x, w, id=1, k=12, %s) + s(row, tied, id=1, xt=list(max.knots=60))", "s(x, m=c(2, 0), %s) + x"), few),
  "s(x, bs='gp', k=40, xt=list(max.knots=400))",
  "s(x, w, bs='gp', k=80, m=5, xt=list(max.knots=300))", "s(x, bs='ds', m=c(3, 0), k=20, xt=list(max.knots=300))")

# Numbering all the points by R's own text shows every rule for writing a number.
text <- paste(written, 0, sep = "*")
answers <- list(written = sprintf("%a", written), ranks = match(text, sort(unique(text))),
                subsets = lapply(terms, centres), fits = lapply(models, fit))
jsonlite::write_json(answers, "tests/smooths/subsets.json", digits = 11, auto_unbox = TRUE)
