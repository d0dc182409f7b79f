# One timing of mgcv for speed.py. Arguments: folder, formulas, family, gam or bam, method, threads,
# and rho for bam.
suppressMessages(library(mgcv))
argument <- commandArgs(TRUE)
at <- function(name) file.path(argument[1], name)
columns <- readLines(at("columns"))
values <- readBin(at("data"), "double", file.size(at("data")) / 8)
data <- as.data.frame(matrix(values, ncol = length(columns), dimnames = list(NULL, columns)))
rm(values)
if ("g" %in% columns) data$g <- factor(data$g)
formulas <- lapply(strsplit(argument[2], ";")[[1]], as.formula, env = globalenv())
formula <- if (length(formulas) > 1) formulas else formulas[[1]]
fit <- function(data) {
  if (length(formulas) > 1) return(gam(formula, eval(str2lang(argument[3])), data))
  if ("weights" %in% columns) return(gam(formula, argument[3], data, weights))
  if (argument[4] == "gam") return(gam(formula, argument[3], data, method = argument[5]))
  bam(formula, argument[3], data, discrete = TRUE, nthreads = as.integer(argument[6]),
      rho = as.numeric(argument[7]))
}
small <- data.frame(x = runif(400), y = rnorm(400))
invisible(gam(y ~ s(x), data = small))
invisible(bam(y ~ s(x), data = small, discrete = TRUE))
seconds <- c()
while (sum(seconds) < 3 && length(seconds) < 200) {
  start <- Sys.time()
  model <- fit(data)
  seconds <- c(seconds, as.numeric(Sys.time() - start, units = "secs"))
}
writeBin(as.numeric(if (length(formulas) > 1) model$linear.predictors else fitted(model)), at("fitted"))
status <- if (file.exists("/proc/self/status")) readLines("/proc/self/status") else "VmHWM: NaN kB"
cat(min(seconds), strsplit(grep("VmHWM", status, value = TRUE), "\\s+")[[1]][2], "\n")
