# Writes tests/fixtures/r-survey.csv with R's survey package. tools/survey_figures.py runs it.
suppressMessages(library(survey))
paths <- commandArgs(trailingOnly = TRUE)
sample <- read.csv(paths[1])
sample$stratum <- paste(sample$zone, sample$half)
sample$poor <- as.numeric(sample$spending < 2500)
sample$is_low <- as.numeric(sample$level == "low")
sample$for_people <- sample$w * sample$persons
sample$fraction <- 0.25
sample$forty <- 40
sample$all <- "all"

design <- function(data = sample, ...) svydesign(~psu, strata = ~stratum, data = data, nest = TRUE, ...)

figures <- function(case, design, outcome = ~spending, statistic = svymean, by = c("district", "province", "all")) {
  do.call(rbind, lapply(by, function(geography) {
    areas <- design$variables[[geography]]
    do.call(rbind, lapply(sort(unique(areas)), function(area) {
      part <- design[areas == area, ]
      estimate <- statistic(outcome, part)
      data.frame(case, geography, area, direct = coef(estimate)[1], se = SE(estimate)[1], df = degf(part))
    }))
  }))
}

lonely <- function(rule) {
  options(survey.lonely.psu = rule)
  figures(paste("lonely", rule), design(sample[sample$commune > 12 | sample$commune == 10, ], weights = ~w))
}

results <- rbind(
  figures("clusters", design(weights = ~w)),
  figures("head count", design(weights = ~w), ~poor),
  figures("people", design(weights = ~for_people)),
  figures("people's head count", design(weights = ~for_people), ~poor),
  figures("fpc column", design(weights = ~w, fpc = ~N)),
  figures("fpc fraction", design(weights = ~w, fpc = ~fraction)),
  figures("fpc number", design(weights = ~w, fpc = ~forty)),
  figures("implied weights", design(fpc = ~N), statistic = svytotal),
  figures("share of low", design(weights = ~w), ~is_low),
  figures("count of low", design(weights = ~w), ~is_low, svytotal),
  figures("year 2021", design(sample[sample$year == 2021, ], weights = ~w)),
  figures("jackknife", as.svrepdesign(design(weights = ~w), type = "JKn")),
  lonely("adjust"), lonely("average"), lonely("certainty"), lonely("remove")
)
write.csv(results, paths[2], row.names = FALSE)
