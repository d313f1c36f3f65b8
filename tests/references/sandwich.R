# Writes the rows and the figures that tests/criteria/test_hac.py compares with. Run it in this folder:
#     Rscript sandwich.R
library(sandwich)

set.seed(1)
x <- matrix(rnorm(240), 80, 3)
for (t in 2:80) x[t, ] <- x[t, ] + matrix(c(0.6, 0.2, 0, -0.1, 0.3, 0.3, 0, 0.1, -0.4), 3) %*% x[t - 1, ]
x <- round(sweep(x, 2, c(1, 2, 0.5), "*") + 0.3, 3)
write.table(x, "sandwich_rows.csv", sep = ",", row.names = FALSE, col.names = FALSE)

estfun.rows <- function(x, ...) x$rows
kernels <- c(bartlett = "Bartlett", parzen = "Parzen", "quadratic-spectral" = "Quadratic Spectral", flat = "Truncated")
rules <- list(andrews = bwAndrews, "newey-west" = bwNeweyWest, "4.7" = function(...) 4.7)
lines <- paste("# kernel, rule, center, prewhiten, bandwidth, then the upper triangle by columns; sandwich", packageVersion("sandwich"))
for (kernel in names(kernels)) for (rule in names(rules)) for (center in 0:1) for (prewhite in 0:1) {
    if (kernel == "flat" && rule == "newey-west") next
    rows <- if (center) sweep(x, 2, colMeans(x)) else x
    fit <- structure(list(rows = rows), class = "rows")
    bw <- rules[[rule]](rows, kernel = kernels[[kernel]], prewhite = prewhite, weights = 1)
    weights <- weightsAndrews(fit, bw = bw, kernel = kernels[[kernel]], prewhite = prewhite, tol = 0)
    S <- meatHAC(fit, prewhite = prewhite, weights = weights, adjust = FALSE)
    figures <- sprintf("%.14g", c(bw, S[upper.tri(S, diag = TRUE)]))
    lines <- c(lines, paste(c(kernel, rule, center, prewhite, figures), collapse = ","))
}
writeLines(lines, "sandwich_figures.csv")
