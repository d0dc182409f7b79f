# One timing of a peer for levels.py. Arguments: the data's file, formula, family, the call.
suppressMessages(library(mgcv))
argument <- commandArgs(TRUE)
data <- transform(read.csv(argument[1]), g = factor(g), h = factor(h))
formula <- as.formula(argument[2])
family <- argument[3]
call <- str2lang(argument[4])
invisible(bam(y ~ s(x2), data = head(data, 400), discrete = TRUE))
if (grepl("lme4", argument[4])) invisible(loadNamespace("lme4"))
seconds <- c()
while (sum(seconds) < 2) seconds <- c(seconds, sum(system.time(eval(call))[1:2]))
cat(min(seconds), "\n")
