# Writes invented.rda, which the tests of R's classes read: Rscript make.R
# The classes of haven, bit64, sf, spdep and zoo are built from their attributes, in base R.
days <- c("2021-01-05", "2021-07-05", NA)
frame <- function(...) structure(list(...), class = "data.frame", row.names = c(NA, -3L))
bits <- function(low, high) readBin(writeBin(c(rbind(low, high)), raw(), endian = "little"),
                                    "double", length(low), endian = "little")
spss <- c("haven_labelled_spss", "haven_labelled", "vctrs_vctr", "double")

dates <- frame(
  id = 1:3,
  date = as.Date(days),
  sydney = as.POSIXct(days, tz = "Australia/Sydney"),
  denver = as.POSIXct(days, tz = "America/Denver"),
  fields = as.POSIXlt(days, tz = "Europe/Madrid"),
  unnamed_west = structure(as.POSIXct(days, tz = "America/Denver"), tzone = ""),
  from_1960 = structure(as.integer(as.Date(days) - as.Date("1960-01-01")), class = "date")
)
unnamed_east <- frame(
  id = 1:3,
  madrid = structure(as.POSIXct(days, tz = "Europe/Madrid"), tzone = ""),
  london = structure(as.POSIXct(days, tz = "Europe/London"), tzone = NULL)
)
classes <- frame(
  listed = structure(c(1, 8, 2), labels = c(Low = 1, High = 2, Refused = 8), na_values = 8,
                     class = spss),
  ranged = structure(c(97, 40, 99), na_range = c(90, 99), class = spss),
  status = structure(c(0L, 1L, NA), labels = c(Dead = 0L, Alive = 1L),
                     class = c("haven_labelled", "vctrs_vctr", "integer")),
  big = structure(bits(c(7L, -2L, 0L), c(1L, -1L, NA)), class = "integer64"),
  month = structure(c(2020, 2020 + 11 / 12, NA), class = "yearmon"),
  weeks = as.difftime(c(1, 2.5, NA), units = "weeks"),
  stage = factor(c("II", NA, "I"), c("II", "I"), ordered = TRUE),
  flag = c(TRUE, NA, FALSE),
  surv = structure(cbind(time = c(5, 6, 7), status = c(1, 0, 1)), type = "right", class = "Surv"),
  odd = structure(c(1, 2, 3), class = "circular"),
  nested = list(1, 2:3, "a")
)

ring <- function(x, y, side) cbind(x + side * c(0, 1, 1, 0, 0), y + side * c(0, 0, 1, 1, 0))
shape <- function(parts, kind) structure(parts, class = c("XY", kind, "sfg"))
map <- frame(code = c("01", "02", "03"), geom = structure(
  list(shape(list(ring(7e5, 66e5, 4000), ring(701e3, 6601e3, 1000)), "POLYGON"),
       shape(list(list(ring(704e3, 66e5, 1000)), list(ring(706e3, 66e5, 1000))), "MULTIPOLYGON"),
       shape(list(ring(7e5, 6604e3, 2000)), "POLYGON")),
  crs = structure(list(input = "EPSG:2154", wkt = NA_character_), class = "crs"),
  class = c("sfc_GEOMETRY", "sfc")))
attr(map, "sf_column") <- "geom"
class(map) <- c("sf", "data.frame")

# Four sites in a chain, and an island.
chain <- list(2L, c(1L, 3L), c(2L, 4L), 3L, 0L)
ids <- c("05", "03", "01", "04", "02")
nb_rows <- structure(chain, class = "nb", region.id = as.character(0:4))
nb_ids <- structure(list(0L, 3L, c(2L, 4L), c(3L, 5L), 4L), class = "nb", region.id = rev(ids))
listw <- structure(list(style = "W", neighbours = nb_ids), class = c("listw", "nb"))
bugs <- list(adj = c(2, 1, 3, 2, 4, 3), weights = rep(1, 6), num = c(1, 2, 2, 1, 0))
bare <- t(sapply(chain, function(others) as.numeric(1:5 %in% others)))
named <- structure(bare[5:1, 5:1], dimnames = list(rev(ids), NULL))
pairs <- data.frame(from = ids[1:3], to = ids[2:4])

save(dates, unnamed_east, classes, map, nb_rows, nb_ids, listw, bugs, bare, named, pairs,
     file = "invented.rda")
