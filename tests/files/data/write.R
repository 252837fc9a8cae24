# Writes the files of this folder: Rscript write.R. They were made with R 4.2.2.
d <- list(
  N = 3L, y = c(0.1, NA, -1e300), up = 1:4, down = 4:1, sorted = sort(c(3, 1, 2)),
  flags = c(TRUE, NA, FALSE), m = matrix(1:6, 2, dimnames = list(c("a", "b"), NULL)),
  g = factor(c("10", "20", NA, "10")), o = ordered(c("lo", "hi"), c("lo", "hi")),
  site = c("Z\u00fcrich", "a b?"), spelled = as.character(1:2), nothing = NULL,
  last = c(1.5, 2.5, 3.5)
)
saveRDS(d, "text.rds", ascii = TRUE, compress = FALSE)
saveRDS(d, "text-2.rds", ascii = TRUE, compress = FALSE, version = 2)
saveRDS(d, "hexadecimal.rds", ascii = NA, compress = FALSE)
saveRDS(d, "text-gzip.rds", ascii = TRUE, compress = "gzip")
saveRDS(d, "binary.rds", compress = FALSE)
saveRDS(d, "binary-2.rds", compress = FALSE, version = 2)
for (kind in c("gzip", "bzip2", "xz")) saveRDS(d, paste0(kind, ".rds"), compress = kind)
save(list = names(d), envir = list2env(d), file = "gzip.RData")
save(list = names(d), envir = list2env(d), file = "text.RData", ascii = TRUE)
save(list = names(d), envir = list2env(d), file = "binary.RData", compress = FALSE)

frame <- data.frame(x = c(1.5, NA), g = factor(c(20, 10)))
twice <- function(x) 2 * x
save(frame, twice, file = "workspace.RData")
saveRDS(frame, "frame.rds", ascii = TRUE, compress = FALSE)
saveRDS(list(list(mu = 1), list(mu = 2)), "inits.rds")
saveRDS(c(1.5, 2.5), "vector.rds")
saveRDS(list(n = 1:1e9), "long.rds")
