# Prints the reference values of test_gstat.py: Rscript gstat_reference.R (gstat 2.1-0).
suppressMessages({library(sp); library(gstat)})
data(meuse)
coordinates(meuse) <- ~ x + y
places <- SpatialPoints(cbind(c(179500, 180000, 181000, 178700), c(330500, 332000, 333000, 330100)))
sparse <- meuse[seq(1, 155, by = 4), ]
g <- gstat(NULL, "zinc", log(zinc) ~ 1, sparse, model = vgm(0.6, "Sph", 900, 0.05))
g <- gstat(g, "lead", log(lead) ~ 1, meuse, model = vgm(0.52, "Sph", 900, 0.055))
g <- gstat(g, "copper", log(copper) ~ 1, meuse[-(1:30), ], model = vgm(0.25, "Sph", 900, 0.06))
g <- gstat(g, c("zinc", "lead"), model = vgm(0.54, "Sph", 900, 0.045))
g <- gstat(g, c("zinc", "copper"), model = vgm(0.35, "Sph", 900, 0.04))
g <- gstat(g, c("lead", "copper"), model = vgm(0.3, "Sph", 900, 0.035))
for (targets in list(places, geometry(meuse[c(2, 100), ])))
  print(predict(g, targets, debug.level = 0)@data[c("zinc.pred", "zinc.var")], digits = 12)
both <- gstat(gstat(NULL, "zinc", log(zinc) ~ 1, meuse), "lead", log(lead) ~ 1, meuse)
print(variogram(both, width = 300, cutoff = 900)[c("id", "np", "dist", "gamma")], digits = 12)
