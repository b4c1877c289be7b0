# Writes the synthetic R files of test_r_files.py. Run in this folder with base R (4.2): Rscript make_r.R
tagged <- function(letter) {  # as haven's tagged_na
  bytes <- writeBin(NA_real_, raw(), endian = "little")
  bytes[5] <- charToRaw(letter)
  readBin(bytes, "double", endian = "little")
}
survey <- data.frame(
  id = 1:4,
  w = c(1.5, 2.25, NA, 1e5),
  size = factor(c("small", "large", NA, "small"), levels = c("small", "medium", "large")),
  town = c("São Paulo", iconv("Zürich", "UTF-8", "latin1"), NA, 'The "Old" Town, north'),
  owns = c(TRUE, NA, FALSE, TRUE),
  day = as.Date(c("2024-02-29", NA, "1959-12-23", "2024-03-01")),
  moment = as.POSIXct(c("2024-02-29 13:30:05", NA, NA, "2024-03-01 00:00:00"), tz = "UTC"),
  zone = as.character(c(10L, NA, 12L, 100000L))
)
for (form in list(list("spaces", " ", TRUE), list("tabs", "\t", TRUE), list("commas", ",", TRUE))) {
  write.table(survey[c(1:3, 5:6)] |> cbind(town = enc2utf8(survey$town)), paste0("table_", form[[1]], ".txt"), sep = form[[2]])
}
write.table(survey[c(1:2, 5:6)], "table_bare.txt", quote = FALSE)
survey$vote <- structure(c(1, 2, tagged("a"), 1), label = "Voted", labels = c(Yes = 1, No = 2, Refused = tagged("a")),
                         class = c("haven_labelled", "vctrs_vctr", "double"))
survey$income <- structure(c(10, -9, 98, 30), na_values = -9, na_range = c(97, 99), labels = c(Refused = -9),
                           class = c("haven_labelled_spss", "haven_labelled", "vctrs_vctr", "double"))
survey$nested <- list(1, 2:3, NULL, "a")
saveRDS(survey, "survey.rds")
totals <- data.frame(level = c("small", "large"), total = c(70, 30), row.names = c("first", "second"))
seed <- 7
save(survey, totals, seed, file = "two.rda", compress = "xz")
saveRDS(list(call = quote(f(x)), variables = totals), "design.rds", compress = FALSE, version = 2)
save(seed, file = "none.rda", ascii = TRUE)
saveRDS(structure(list(variables = data.frame(y = 1:2), pweights = c(5, 7)), class = "svyrep.design"), "replicated.rds")

# Columns that R saves in compact forms or with a class, beside a fitted model. These need the package survey.
kinds <- data.frame(down = 4:1, below = 1:-2, long = 3000000003:3000000000, sorted = sort(c(2.5, 1, 4, 3)),
                    text = as.character(c(0.1 + 0.2, NA, 2, 3)), y = c(0, 1, 0, 1))
kinds$level <- ordered(c("Primary", "Higher", "None", NA), c("None", "Primary", "Secondary", "Higher"))
kinds$berlin <- as.POSIXct(c("2024-01-01 00:00", "2024-07-01 00:30", NA, "2023-12-31 23:59"), tz = "Europe/Berlin")
kinds$parts <- strptime(c("2024-01-01 00:00", "2024-07-01 00:30", NA, "2023-12-31 23:59"), "%F %R", tz = "Asia/Tokyo")
kinds$bytes <- as.raw(1:4)
fit <- glm(y ~ down, binomial, kinds)
nested <- compiler::cmpfun(as.function(list(as.call(list(compiler::cmpfun(function(x) x), 1)))))
save(fit, nested, kinds, file = "workspace.rda", compress = "xz")
cases <- data.frame(age = 1:6 * 10, sex = c("f", "m"), w = c(1, 2, 3, 0, 5, 6))
design <- survey::postStratify(survey::svydesign(~1, weights = ~w, data = cases), ~sex, data.frame(sex = c("f", "m"), Freq = 20))
saveRDS(subset(design, age > 20), "subset.rds")
