# Writes base_r.tsv, classes.rda and vector.rds with base R alone: Rscript base_r.R
library(splines)
d <- read.csv("simulated.csv", stringsAsFactors=TRUE)
d$b <- ordered(d$b); d$t <- ordered(d$t)
d$x1[7] <- NA
new <- transform(d[1:3, ], x2=c(-9, 0.3, 9))
formulas <- c(
  "x2:u + s * u", "s:x2 + u:s", "u:s:x2 + u:s + u", "(u + s + x2)^2 - u", "u / x2",
  "x2 %in% s + t:s + s", "t:x2 + I(w > 1):x2", "ordered(w) * s", "x1 + poly(x2, 4)",
  "poly(x2, 1) + poly(w, 2, raw=TRUE)", "poly(x2, degree=2):s", "x1 + ns(x2, 4)",
  "ns(x2, df=1)", "ns(x2, knots=c(-1, 0.5), Boundary.knots=c(-2, 2))",
  "cut(x1, 4)", "cut(x2, c(-Inf, -1/3, 0, Inf), right=FALSE)", "cut(w, c(0, 1.5, 1e4))",
  "cut(exposure, quantile(exposure, seq(0, 1, by=0.25)), include.lowest=TRUE)",
  "cut(exposure + 1000, 3, ordered_result=TRUE)", "cut(w, 0:3, labels=FALSE)",
  "cut(w, c(0, 2, 3), labels=c(\"low\", \"high\"))", "as.numeric(a) + as.integer(b)",
  "I(as.numeric(t)^2) + as.numeric(x2 > 0)", "as.numeric(as.character(b))",
  "as.numeric(relevel(u, \"r\"))", "as.numeric(cut(x1, 3))", "factor(w * 1e5)"
)
# A line per column: its name, and its values in the first rows of `d` or of `new`.
tables <- lapply(formulas, function(right) {
  smooth <- !grepl("cut|as\\.|ordered|factor", right)
  rows <- if (grepl("x1", right)) na.omit(d) else d
  frame <- model.frame(as.formula(paste("~", right)), rows)
  terms <- attr(frame, "terms")
  x <- model.matrix(terms, frame)[1:3, , drop=FALSE]
  if (smooth)
    x <- model.matrix(terms, model.frame(terms, new))
  data.frame(right, name=colnames(x), signif(t(x), 10), new=smooth)[-1, ]
})
write.table(do.call(rbind, tables), "base_r.tsv", sep="\t", quote=FALSE, row.names=FALSE)

classes <- data.frame(
  time=as.POSIXct(c("2020-07-01 10:00:00", NA), tz="Europe/Berlin"),
  day=as.Date(c("1960-01-01", "2500-01-01")), level=addNA(factor(c(NA, "x"))),
  latin=iconv(c("\u00fc", "a"), "UTF-8", "latin1"), twice=1:2, twice=c(0.5, NA),
  check.names=FALSE, row.names=c("p", "q")
)
classes$matrix <- matrix(1:4, 2)
class(classes) <- c("tbl_df", "tbl", "data.frame")
square <- function(x) x^2
save(square, classes, file="classes.rda")
saveRDS(1:3, "vector.rds")
