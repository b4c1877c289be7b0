# Ratios and contrasts for the synthetic sample.csv, from R's survey. Run in this folder: Rscript ratios.R
# Each weight set is refitted on every jackknife replicate. One stacked design then holds the respondents with the
# refitted weights beside the full sample with its own, so that svycontrast gives the difference and its standard error.
suppressPackageStartupMessages(library(survey))
d <- read.csv("sample.csv", stringsAsFactors = TRUE)
d$cluster <- d$stratum * 10 + d$psu
r <- d$status == "R"
e <- d$status != "I"
jackknife <- as.svrepdesign(svydesign(~cluster, strata = ~stratum, weights = ~w, data = d), type = "JKn", mse = TRUE)
base <- cbind(d$w, weights(jackknife, "analysis"))

sets <- list(
  unadjusted = function(w) w * r,
  propensity = function(w) {
    w * r / fitted(glm(r ~ x + sex, quasibinomial(), cbind(d, r, k = w * e / mean(w)), weights = k, epsilon = 1e-14))
  },
  linear = function(w) {
    used <- r & w > 0
    totals <- colSums(model.matrix(~ x + region, d) * w * e)
    replace(w * r, used, weights(calibrate(svydesign(~1, weights = w[used], data = d[used, ]), ~ x + region, totals)))
  }
)

out <- NULL
for (set in names(sets)) {
  all <- rbind(apply(base, 2, sets[[set]]), base * e)
  stacked <- rbind(cbind(d, side = "adjusted"), cbind(d, side = "full"))
  stacked$answer <- ifelse(is.na(stacked$income), 0, stacked$income)
  design <- svrepdesign(
    data = stacked, weights = all[, 1], repweights = all[, -1], type = "other", scale = jackknife$scale,
    rscales = jackknife$rscales, combined.weights = TRUE, mse = TRUE
  )
  keep <- function(name, domain, estimate) {
    figures <- sprintf("%.15g", c(coef(estimate), SE(estimate)))
    out <<- rbind(out, data.frame(weight_set = set, name, domain, value = figures[1], se = figures[2]))
  }
  for (domain in c("", levels(d$region))) {
    inside <- subset(design, domain == "" | region == domain)
    sides <- svyby(~y, ~side, inside, svyratio, denominator = ~calls, covmat = TRUE)
    keep("ratio bias", domain, svycontrast(sides, c(1, -1)))
    keep("ratio outcome", domain, svyratio(~answer, ~y, subset(inside, side == "adjusted")))
  }
  arms <- subset(design, region != "north")
  means <- svyby(~y, ~ region + side, arms, svymean, covmat = TRUE)
  keep("contrast bias", "", svycontrast(means, c(-1, 1, 1, -1)))
  means <- svyby(~answer, ~region, subset(arms, side == "adjusted"), svymean, covmat = TRUE)
  keep("contrast outcome", "", svycontrast(means, c(-1, 1)))
}

keep <- function(name, estimate) {
  figures <- sprintf("%.15g", c(coef(estimate), SE(estimate)))
  out <<- rbind(out, data.frame(weight_set = "", name, domain = "", value = figures[1], se = figures[2]))
}
cases <- update(jackknife, r = r * 1, reported = y * r, late = calls > 2)
keep("attrition", svycontrast(svyby(~r, ~sex, subset(cases, status %in% c("R", "N")), svymean, covmat = TRUE), c(-1, 1)))
keep("late less early", svycontrast(svyby(~income, ~late, subset(cases, r == 1), svymean, covmat = TRUE), c(-1, 1)))
keep("quantity", svyratio(~reported, ~y, subset(cases, status != "I")))

writeLines(paste0("# ", R.version.string, ", survey ", packageVersion("survey")), "ratios.csv")
suppressWarnings(write.table(out, "ratios.csv", append = TRUE, sep = ",", quote = FALSE, row.names = FALSE))
