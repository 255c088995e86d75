# Fits one of mgcv's models for curves.py: Rscript curves.R curve|region IN.csv OUT.csv
# It writes the covariate's term in each cell, and prints the seconds that the fit took.
suppressMessages(library(mgcv))
words <- commandArgs(trailingOnly = TRUE)
cells <- read.csv(words[2])
formula <- switch(words[1],
  curve = response ~ s(source, k = 15) + s(east, south, k = 300),
  region = response ~ s(east, south, by = source, k = 30) + s(east, south, k = 300)
)
seconds <- system.time(model <- bam(formula, data = cells))[["elapsed"]]
if (words[1] == "region") cells$source <- 1
write.csv(predict(model, cells, type = "terms")[, 1], words[3], row.names = FALSE)
cat(seconds, "\n")
