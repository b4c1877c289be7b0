# The jackknife bias test with R's survey. Called by peers.py: DATA JOB MODEL VARIABLES ANSWER.
suppressPackageStartupMessages(library(survey))
args <- commandArgs(trailingOnly = TRUE)
d <- read.csv(args[1], stringsAsFactors = TRUE)
job <- args[2]
y <- as.formula(paste("~", args[4]))
total_of <- function(terms) xtabs(as.formula(paste("weight ~", terms)), d)
margins <- strsplit(args[3], "+", fixed = TRUE)[[1]]
totals <- switch(job, poststratify = total_of(args[3]), rake = lapply(margins, total_of))

started <- proc.time()[["elapsed"]]
full <- as.svrepdesign(svydesign(~psu, strata = ~stratum, weights = ~weight, data = d), type = "JKn", mse = TRUE)
if (job == "propensity") {
  model <- as.formula(paste("responded ~", args[3]))
  adjust <- function(w) {
    d$w <- w / mean(w)
    w * d$responded / fitted(glm(model, quasibinomial(), d, weights = w))
  }
  adjusted <- full
  adjusted$repweights <- apply(weights(full, "analysis"), 2, adjust)
  adjusted$pweights <- adjust(d$weight)
  adjusted$combined.weights <- TRUE
} else if (job == "poststratify") {
  adjusted <- postStratify(subset(full, responded == 1), as.formula(paste("~", args[3])), totals)
} else {
  adjusted <- rake(subset(full, responded == 1), lapply(paste("~", margins), as.formula), totals,
                   control = list(maxit = 100, epsilon = 1e-10))
}
a <- svymean(y, adjusted, return.replicates = TRUE)
b <- svymean(y, full, return.replicates = TRUE)
bias <- coef(a) - coef(b)
se <- sqrt(diag(svrVar(a$replicates - b$replicates, full$scale, full$rscales, mse = TRUE, coef = bias)))
write.csv(data.frame(bias, se, seconds = proc.time()[["elapsed"]] - started), args[5], row.names = FALSE)
