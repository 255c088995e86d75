# The same work in R. Prints seconds, without set-up.
# Arguments: package, file of doubles, columns, rows, layers, replicates, model.
# The response is layer 1.
words <- commandArgs(trailingOnly = TRUE)
size <- as.integer(words[3:5])
layers <- array(readBin(words[2], "double", prod(size)), size)
suppressMessages(library(words[1], character.only = TRUE))

time_spatialreg <- function() {
  fit <- function(part) {
    table <- as.data.frame(matrix(part, ncol = size[3]))
    weights <- spdep::nb2listw(spdep::cell2nb(dim(part)[2], dim(part)[1], type = "queen"))
    system.time(
      if (words[7] == "sacsarlm") sacsarlm(V1 ~ ., table, weights, Durbin = TRUE, method = "Matrix")
      else lagsarlm(V1 ~ ., table, weights, method = "Matrix")
    )[["elapsed"]]
  }
  fit(layers[1:20, 1:20, ])  # Warm up.
  fit(layers)
}

# A column for each shift of a matrix by up to 3 cells, and a row for each inner cell.
windows <- function(values) {
  inner <- lapply(dim(values), function(n) 4:(n - 3))
  shifts <- expand.grid(-3:3, -3:3)
  apply(shifts, 1, function(s) as.vector(values[inner[[1]] + s[1], inner[[2]] + s[2]]))
}

adaptive_lasso <- function(x, y, lower = -Inf) {
  cells <- sample(which(complete.cases(x, y)), 600)
  ridge <- coef(cv.glmnet(x[cells, ], y[cells], alpha = 0), s = "lambda.min")[-1]
  cv.glmnet(x[cells, ], y[cells], penalty.factor = 1 / abs(ridge), lower.limits = lower)
}

# Radius 3 and r = 600. It leaves out the cap on c, which glmnet cannot express.
time_glmnet <- function() {
  set.seed(0)
  inner <- function(margin) {
    part <- layers[(margin + 1):(size[1] - margin), (margin + 1):(size[2] - margin), ]
    matrix(part, ncol = size[3])
  }
  first <- do.call(cbind, lapply(2:size[3], function(k) windows(layers[, , k])))
  both_steps <- function() {
    predicted <- predict(adaptive_lasso(first, inner(3)[, 1]), first, s = "lambda.min")
    lags <- windows(matrix(predicted, size[1] - 6))[, -25]
    lower <- c(rep(-Inf, size[3] - 1), rep(0, 48))
    adaptive_lasso(cbind(inner(6)[, -1], lags), inner(6)[, 1], lower)
  }
  both_steps()  # Warm up.
  system.time(for (replicate in seq_len(as.integer(words[6]))) both_steps())[["elapsed"]]
}

cat(if (words[1] == "glmnet") time_glmnet() else time_spatialreg(), "\n")
