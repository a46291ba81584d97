# The jobs of gstat. Usage: Rscript gstat.R FOLDER; launch.py describes the files and the output.

if (!requireNamespace("gstat", quietly = TRUE)) {
  cat("{}\n")
  quit()
}
suppressPackageStartupMessages({
  library(sp)
  library(spacetime)
  library(gstat)
})

read <- function(name) read.csv(file.path(commandArgs(TRUE)[1], paste0(name, ".csv")))
job <- read("job")

# Every site on every day, with NA in the gaps.
read_cube <- function() {
  values <- read("values")
  sites <- unique(values[c("site", "x", "y")])
  sites <- sites[order(sites$site), ]
  cube <- matrix(NA_real_, nrow(sites), max(values$day) + 1)
  cube[cbind(match(values$site, sites$site), values$day + 1)] <- values$value
  plane <- CRS("+proj=utm +zone=32 +datum=WGS84 +units=km")
  places <- SpatialPoints(cbind(x = sites$x, y = sites$y), plane)
  days <- as.POSIXct("2005-01-01", tz = "UTC") + 86400 * (seq_len(ncol(cube)) - 1)
  STFDF(places, days, data.frame(value = c(cube)))
}

stopwatch <- function(work) system.time(work)[["elapsed"]]

sample_variogram <- function() {
  cube <- read_cube()
  seconds <- stopwatch(found <- variogramST(value ~ 1, cube, tlags = 0:6, progress = FALSE))
  found <- found[found$np > 0, ]
  list(seconds = seconds, pairs = found$np, gamma = found$gamma)
}

# Shapes, starting values, scales and bounds are those of Graeler, Pebesma and Heuvelink (2016).
fits <- function() {
  bins <- read("bins")
  sample <- data.frame(
    np = bins$pairs, dist = bins$distance_km, gamma = bins$gamma,
    timelag = bins$time_lag, spacelag = bins$distance_km
  )
  class(sample) <- c("StVariogram", "data.frame")
  fit <- function(start, ...) {
    found <- fit.StVariogram(sample, start, fit.method = 7, stAni = job$anisotropy, ...)
    attr(found, "optim.output")$value
  }
  seconds <- stopwatch(mse <- c(
    fit(
      vgmST("separable",
        space = vgm(0.9, "Exp", 200, 0.1), time = vgm(0.9, "Sph", 3.5, 0.1), sill = 124
      ),
      control = list(parscale = c(100, 1, 10, 1, 100)),
      lower = c(10, 0, 0.1, 0, 0.1), upper = c(2000, 1, 12, 1, 200)
    ),
    fit(
      vgmST("productSum", space = vgm(10, "Exp", 200, 1), time = vgm(10, "Sph", 2, 1), k = 2),
      control = list(parscale = c(1, 10, 1, 1, 0.1, 1, 10)), lower = rep(1e-4, 7)
    ),
    fit(
      vgmST("metric", joint = vgm(60, "Mat", 150, 10, kappa = 0.6), stAni = 60),
      control = list(parscale = c(10, 20, 5, 10)),
      lower = c(80, 50, 5, 50), upper = c(200, 1500, 60, 300)
    ),
    fit(
      vgmST("sumMetric",
        space = vgm(20, "Sph", 150, 1), time = vgm(10, "Exp", 2, 0.5),
        joint = vgm(80, "Sph", 1500, 2.5), stAni = 120
      ),
      control = list(parscale = c(1, 100, 1, 1, 0.5, 1, 1, 100, 1, 100), maxit = 10000),
      lower = c(0, 10, 0, 0, 0.1, 0, 0, 10, 0, 40),
      upper = c(200, 1000, 20, 200, 75, 20, 200, 5000, 20, 500)
    ),
    fit(
      vgmST("simpleSumMetric",
        space = vgm(120, "Sph", 150), time = vgm(120, "Exp", 10), joint = vgm(120, "Sph", 150),
        nugget = 10, stAni = 150
      ),
      control = list(parscale = c(1, 10, 1, 1, 1, 100, 1, 10)),
      lower = c(0, 10, 0, 0.1, 0, 10, 0, 40), upper = c(200, 500, 200, 20, 200, 5000, 100, 1000)
    )
  ))
  list(seconds = seconds, mse = mse)
}

# The first few sites, each from all the others, with the paper's sum-metric model.
leave_site_out <- function() {
  cube <- read_cube()
  model <- vgmST("sumMetric",
    space = vgm(16.4, "Sph", 67, 0), time = vgm(9.3, "Exp", 0.9, 0),
    joint = vgm(91.5, "Sph", 999, 7.3), stAni = 185
  )
  attr(model, "temporal unit") <- "days"
  observed <- function(sites) as(as(cube[sites, , drop = FALSE], "STSDF"), "STIDF")
  folds <- lapply(seq_len(job$sites), function(site) {
    known <- observed(setdiff(seq_along(cube@sp), site))
    wanted <- observed(site)
    seconds <- stopwatch(found <- krigeST(
      value ~ 1, known, wanted, model,
      nmax = job$neighbours, computeVar = TRUE, progress = FALSE
    ))
    list(seconds = seconds, mean = found$var1.pred, variance = found$var1.var)
  })
  joined <- function(name) unlist(lapply(folds, `[[`, name))
  list(seconds = sum(joined("seconds")), mean = joined("mean"), variance = joined("variance"))
}

as_json <- function(numbers) {
  text <- paste(ifelse(is.finite(numbers), sprintf("%.17g", numbers), "NaN"), collapse = ", ")
  if (length(numbers) == 1) text else paste0("[", text, "]")
}

answer <- switch(job$work, variogram = sample_variogram(), fits = fits(), sites = leave_site_out())
fields <- paste0('"', names(answer), '": ', sapply(answer, as_json), collapse = ", ")
cat(sprintf('\n{"version": "%s", %s}\n', packageDescription("gstat")$Version, fields))
