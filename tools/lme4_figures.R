# Arguments: the folder of tables, and the file to write. See lme4_figures.py.
suppressPackageStartupMessages(library(lme4))
paths <- commandArgs(trailingOnly = TRUE)
table_of <- function(name) read.csv(file.path(paths[1], paste0(name, ".csv")))

figures <- function(case, fit) {
  coefficients <- coef(summary(fit))
  scales <- as.data.frame(VarCorr(fit))
  data.frame(
    case = case,
    parameter = c("intercept", "slope", scales$grp),
    estimate = signif(c(coefficients[, 1], scales$sdcor), 8),
    se = signif(c(coefficients[, 2], rep(NA, nrow(scales))), 8)
  )
}

exact <- function(formula, name, family) {
  glmer(formula, table_of(name), family, glmerControl("bobyqa"), nAGQ = 25)
}
results <- rbind(
  figures("disease", exact(deaths ~ x + offset(log(expected)) + (1 | area), "disease", poisson)),
  figures("sids", exact(deaths ~ nonwhite_share + offset(log(births)) + (1 | area), "sids", poisson)),
  figures("totals", exact(cbind(cases, n - cases) ~ x + (1 | area), "clusters", binomial)),
  figures(
    "clustered totals",
    glmer(cbind(cases, n - cases) ~ x + (1 | area) + (1 | cluster), table_of("clusters"), binomial)
  )
)
write.csv(results, paths[2], row.names = FALSE, na = "")
