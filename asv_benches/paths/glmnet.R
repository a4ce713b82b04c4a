# The process that glmnet runs in. A request is an action and its arguments, separated by tabs,
# and a reply is a line of JSON. Arrays travel as files of float64, in Fortran order.

job <- NULL
fit <- NULL

read_array <- function(folder, name) {
  file <- file.path(folder, name)
  if (file.exists(file)) readBin(file, "double", file.size(file) / 8)
}

write_array <- function(folder, name, values) writeBin(as.double(values), file.path(folder, name))

version <- function() {
  found <- suppressMessages(require(glmnet, quietly = TRUE)) && packageVersion("glmnet") >= "5.0"
  if (found) sprintf('{"version": "%s"}', packageVersion("glmnet")) else '{"version": null}'
}

solve_job <- function(job) do.call(if (is.null(job$foldid)) glmnet else cv.glmnet, job)

prepare <- function(folder, family) {
  version()
  get <- function(name) read_array(folder, name)
  shape <- get("shape")
  A <- get("A")
  if (is.null(A)) {
    A <- Matrix::sparseMatrix(
      i = get("indices"), p = get("indptr"), x = get("data"), dims = shape, index1 = FALSE
    )
  } else {
    dim(A) <- shape
  }
  b <- get("b")
  b <- switch(family,
    multinomial = factor(b),
    mgaussian = matrix(b, shape[1]),
    cox = matrix(b, shape[1], dimnames = list(NULL, c("time", "status"))),
    b
  )
  # By name, since glmnet keeps its call and would otherwise copy the data into it.
  list2env(list(A = A, b = b, offset = get("offset"), fold = get("fold")), globalenv())
  job <<- list(
    x = quote(A), y = quote(b), family = family, lambda = get("lams") / shape[1],
    standardize = FALSE
  )
  if (!is.null(offset)) job$offset <<- quote(offset)
  if (!is.null(fold)) job$foldid <<- quote(fold + 1)
  if (family == "cox") job$cox.ties <<- "breslow"
  # R loads functions and methods on first use.
  solve_job(modifyList(job, list(lambda = job$lambda[1:2])))
  "{}"
}

run <- function(tol = NULL) {
  if (!is.null(tol)) job$control <- list(thresh = as.numeric(tol))
  started <- Sys.time()
  fit <<- solve_job(job)
  sprintf('{"seconds": %.6f}', as.numeric(Sys.time() - started, units = "secs"))
}

# Coefficients go out as (class, lam, column), and intercepts as (lam, class).
answer <- function(folder) {
  path <- if (is.null(fit$cvm)) fit else fit$glmnet.fit
  betas <- if (is.list(path$beta)) path$beta else list(path$beta)
  write_array(folder, "x", unlist(lapply(betas, as.matrix), use.names = FALSE))
  write_array(folder, "intercept", path$a0)
  write_array(folder, "scores", fit$cvm / 2)
  sprintf('{"classes": %d, "lams": %d}', length(betas), length(path$lambda))
}

input <- file("stdin", "r")
while (length(line <- readLines(input, 1))) {
  words <- strsplit(line, "\t")[[1]]
  reply <- tryCatch(
    suppressWarnings(do.call(words[1], as.list(words[-1]))),
    error = function(e) {
      sprintf('{"error": %s}', encodeString(conditionMessage(e), quote = '"'))
    }
  )
  cat(reply, "\n", sep = "")
  flush(stdout())
}
