# Reference values from R's survey (and MASS) for the synthetic sample.csv. Run in this folder: Rscript values.R
# Every weight set is a function of the base weights, refitted by brute force. Linearization takes central differences
# in each PSU's weight scale, and survey turns them into a variance.
suppressPackageStartupMessages(library(survey))
d <- read.csv("sample.csv", stringsAsFactors = TRUE)
d$cluster <- d$stratum * 10 + d$psu
r <- d$status == "R"
e <- d$status != "I"
out <- list()
keep <- function(name, values) out[[length(out) + 1]] <<- data.frame(name, value = sprintf("%.15g", as.numeric(values)))

design <- svydesign(~cluster, strata = ~stratum, weights = ~w, fpc = ~population, data = d)
plain <- svydesign(~cluster, strata = ~stratum, weights = ~w, data = d)
jackknife <- as.svrepdesign(design, type = "JKn", mse = TRUE)

# Steps: from incoming weights v and base weights w to new weights.
via <- function(v, change) replace(v, v != 0, weights(change(svydesign(~1, weights = v[v != 0], data = d[v != 0, ]))))
counts <- function(terms, w) xtabs(reformulate(terms, "weight"), cbind(d, weight = w * e))
classes <- function(v, totals) via(v, function(s) postStratify(s, reformulate(names(dimnames(totals))), totals))
raked <- function(v, totals) via(v, function(s) {
  rake(s, list(~sex, ~region), totals, control = list(maxit = 200, epsilon = 1e-14))
})
calibrated <- function(v, totals, ...) via(v, function(s) calibrate(s, ~ x + region, totals, epsilon = 1e-13, ...))
model_totals <- function(w) colSums(model.matrix(~ x + region, d) * w * e)
propensity <- function(w) {
  fitted(glm(r ~ x + sex, quasibinomial(), cbind(d, r, k = w * e / mean(w)), weights = k, epsilon = 1e-14))
}
known <- function(name, values) as.table(array(values, length(values), setNames(list(levels(d[[name]])), name)))
known_sex <- known("sex", c(14000, 13000))
known_region <- known("region", c(7000, 9000, 11000))
p <- propensity(d$w)
d$quintile <- cut(p, c(0, quantile(p[e], 1:4 / 5, type = 1), 1))
spread <- function(w) {
  is_known <- d$status != "U"
  w * is_known * ave(w, d$region, FUN = sum) / ave(w * is_known, d$region, FUN = sum)
}
kmr <- function(w) {
  k <- w * e * ave(as.numeric(e), d$stratum, FUN = sum) / ave(d$w * e, d$stratum, FUN = sum)
  x <- cbind(1, d$x)
  m <- rowsum(k, d$stratum)[, 1]
  beta <- c(1, 0)
  for (i in 1:60) {
    odds <- k * r * exp(-drop(x %*% beta))
    beta <- beta + qr.solve(rowsum(odds * x, d$stratum) / sqrt(m), (rowsum(k * r + odds, d$stratum)[, 1] - m) / sqrt(m))
  }
  w * r / plogis(drop(x %*% beta))
}
sets <- list(
  unadjusted = function(w) w * r * sum(w * e) / sum(w * r),
  classes = function(w) classes(w * r, counts(c("sex", "region"), w)),
  known = function(w) classes(w * r, known_region),
  propensity = function(w) w * r / propensity(w),
  floor = function(w) w * r / pmax(propensity(w), 0.5),
  kmr = kmr,
  rake = function(w) raked(w * r, list(counts("sex", w), counts("region", w))),
  shares = function(w) raked(w * r, lapply(list(known_sex, known_region), function(t) t / 27000 * sum(w * e))),
  two_step = function(w) raked(w * r / propensity(w), list(known_sex, known_region)),
  linear = function(w) calibrated(w * r, model_totals(w)),
  linear_known = function(w) calibrated(w * r, c(27000, 500, 9000, 11000)),
  raking = function(w) calibrated(w * r, model_totals(w), calfun = "raking"),
  logit = function(w) calibrated(w * r, model_totals(w), calfun = "logit", bounds = c(0.5, 4)),
  propensity_classes = function(w) classes(w * r, counts("quintile", w)),
  eligibility = function(w) classes(spread(w) * r, counts("sex", spread(w))),
  cutoff = function(w) classes(w * (r & d$calls <= 2), counts("sex", w))
)

tested <- cbind(d$y, model.matrix(~ grade - 1, d))
totals <- function(w, y = tested) colSums(w * y)
means <- function(w, y = tested) colSums(w * y) / sum(w)
both <- function(w) c(means(w), totals(w))

linearized <- function(theta) {
  first <- !duplicated(d$cluster)
  slopes <- t(sapply(d$cluster[first], function(i) {
    (theta(d$w * (1 + 1e-4 * (d$cluster == i))) - theta(d$w * (1 - 1e-4 * (d$cluster == i)))) / 2e-4
  }))
  vcov(svytotal(slopes, svydesign(~cluster, strata = ~stratum, weights = rep(1, sum(first)), fpc = ~population,
                                  data = d[first, ])))
}
replicated <- function(theta, replicates = jackknife) vcov(withReplicates(replicates, function(w, data) theta(w)))
record <- function(name, theta) {
  keep(paste(name, "value"), theta(d$w))
  keep(paste(name, "linearization"), sqrt(diag(linearized(theta))))
  keep(paste(name, "jackknife"), sqrt(diag(replicated(theta))))
}
for (name in names(sets)) {
  record(name, function(w) both(sets[[name]](w)) - both(e * (if (name == "eligibility") spread(w) else w)))
}

# The second statistic, two sets against each other on an outcome, one step's change, and domains.
record("theta2", function(w) both(sets$known(w)) - both(classes(w * e, known_region)))
income <- cbind(ifelse(r, d$income, 0), r)
record("compare", function(w) means(sets$propensity(w), income) - means(sets$cutoff(w), income))
record("step", function(w) means(sets$two_step(w)) - means(sets$propensity(w)))
domain_means <- function(w) rowsum(w * d$y, d$region)[, 1] / rowsum(w, d$region)[, 1]
record("domains", function(w) domain_means(sets$propensity(w)) - domain_means(w * e))

# survey's own standard errors: an outcome under known totals, and the full sample by domain.
keep("outcome", with(as.data.frame(svymean(~income, postStratify(subset(jackknife, r), ~region, known_region))), c(mean, SE)))
keep("domain se", SE(svyby(~y, ~region, subset(design, e), svymean)))

# The adjusted Wald test of three of the four grades, and of those with y.
bias <- function(w) means(sets$classes(w)) - means(w * e)
for (rows in list(2:4, 1:4)) {
  k <- length(rows)
  f <- drop(bias(d$w)[rows] %*% solve(replicated(bias)[rows, rows], bias(d$w)[rows])) * (degf(design) - k + 1) / (degf(design) * k)
  keep(paste("wald", k), c(f, k, degf(design) - k + 1, pf(f, k, degf(design) - k + 1, lower.tail = FALSE)))
}

keep("trimmed", via(d$w * r, function(s) trimWeights(s, upper = 50, strict = TRUE)))

# A lonely PSU: the second PSU of stratum 12 and its third are left out.
lonely <- svydesign(~cluster, strata = ~stratum, weights = ~w, data = d[d$cluster < 122, ])
for (policy in c("certainty", "adjust", "average")) {
  options(survey.lonely.psu = policy)
  keep(paste("lonely", policy), SE(svymean(~y, subset(lonely, status != "I"))))
}

# Replicate weights in the file. The half-sample methods use the first two PSUs of each stratum as the pair.
set.seed(1)
paired <- svydesign(~ I(stratum * 10 + (psu > 1)), strata = ~stratum, weights = ~w, data = d)
designs <- list(
  jk1 = as.svrepdesign(svydesign(~cluster, weights = ~w, data = d), type = "JK1", mse = TRUE),
  jkn = as.svrepdesign(plain, type = "JKn", mse = TRUE),
  brr = as.svrepdesign(paired, type = "BRR", mse = TRUE),
  fay = as.svrepdesign(paired, type = "Fay", fay.rho = 0.3, mse = TRUE),
  bootstrap = as.svrepdesign(plain, type = "subbootstrap", replicates = 20, mse = TRUE)
)
from_factors <- function(factors, type) suppressWarnings(
  svrepdesign(data = d, weights = ~w, repweights = factors * d$w, type = type, mse = TRUE, combined.weights = TRUE)
)
designs$sdr <- from_factors(1 + (as.matrix(weights(designs$brr, "replication")) - 1) / 2, "successive-difference")
designs$jk2 <- from_factors(sapply(1:12, function(h) ifelse(d$stratum == h, 2 * (d$psu == 1), 1)), "JK2")
factors <- d[!duplicated(d$cluster), c("stratum", "psu")]
for (method in names(designs)) {
  own <- (weights(designs[[method]], "analysis") / d$w)[!duplicated(d$cluster), ]
  factors[paste0(method, "_", seq_len(ncol(own)))] <- signif(own, 15)
  keep(paste("file", method), sqrt(diag(replicated(function(w) both(sets$two_step(w)) - both(w * e), designs[[method]]))))
  keep(paste("df", method), degf(designs[[method]]))
}
write.csv(factors, "factors.csv", row.names = FALSE, quote = FALSE)

# The diagnostics.
eligible <- subset(update(design, r = as.numeric(r)), e)
keep("chisq", with(svychisq(~ r + grade, eligible), c(statistic, parameter, p.value)))
keep("ttest", coef(summary(svyglm(y ~ r, eligible)))["r", 1:2])
model <- svyglm(r ~ x + sex + region, eligible, family = quasibinomial(), epsilon = 1e-14)
keep("response model", coef(summary(model))[, 1:2])
keep("response wald", regTermTest(model, ~region, df = Inf)$chisq)
keep("outcome model", coef(summary(svyglm(income ~ x + sex, subset(design, r))))[, 1:2])
rate <- function(top, bottom) with(svyratio(~top, ~bottom, update(design, top = top, bottom = bottom)), c(ratio, sqrt(var)))
keep("RR2", rate(r * 1, e * 1))
keep("RR6", rate(r * 1, d$status %in% c("R", "N") * 1))
by_status <- svytotal(~status, design)
rr4 <- svycontrast(by_status, quote(statusR / (statusR + statusN + statusU * (statusR + statusN) / (statusR + statusN + statusI))))
keep("RR4", c(coef(rr4), SE(rr4)))
keep("effort", with(as.data.frame(svymean(~income, subset(design, r & calls <= 2))), c(mean, income)))
# Rao and Scott's goodness-of-fit test from its definition, on the first three of four shares.
shares <- svymean(~grade, subset(design, r))
target <- c(0.3, 0.25, 0.25, 0.2)
effects <- eigen(solve((diag(target) - outer(target, target))[1:3, 1:3], vcov(shares)[1:3, 1:3]))$values
keep("goodness of fit", c(sum((coef(shares) - target)^2 / target) / sum(effects), sum(effects)^2 / sum(effects^2)))

p_values <- c(0.01, 0.04, 0.03, 0.2, 0.004, 0.04)
for (method in c("holm", "bonferroni", "BH")) keep(paste("adjust", method), p.adjust(p_values, method))
keep("detectable", power.t.test(n = 19, sd = sqrt(19), power = 0.8, type = "one.sample", tol = 1e-12)$delta)

writeLines(sprintf("# %s, survey %s", R.version.string, packageVersion("survey")), "values.csv")
suppressWarnings(write.table(do.call(rbind, out), "values.csv", sep = ",", row.names = FALSE, quote = FALSE, append = TRUE))
