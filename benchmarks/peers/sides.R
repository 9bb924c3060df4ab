# The R peers' side of each job: Rscript sides.R TASK FOLDER K PACKAGE. timing.py describes the files.
# A task returns the call to time, and a function that takes the answer from its result.

arguments <- commandArgs(trailingOnly = TRUE)
folder <- arguments[2]
k <- as.integer(arguments[3])
suppressPackageStartupMessages(library(arguments[4], character.only = TRUE))

read_table <- function(name) {
  read.csv(file.path(dirname(folder), paste0(name, ".csv")), check.names = FALSE, stringsAsFactors = TRUE)
}
table <- read_table("ranks")
counts <- table[["count"]]
ranks <- as.matrix(table[names(table) != "count"])

chain <- function(iterations) {
  list(
    call = function() {
      compute_mallows(
        setup_rank_data(ranks),
        model_options = set_model_options(metric = "kendall", n_clusters = k),
        compute_options = set_compute_options(nmc = iterations)
      )
    },
    answer = function(fit) {
      kept <- fit$alpha[fit$alpha$iteration > iterations / 3, ]
      list(theta = sapply(split(kept$value, kept$cluster), identity) / ncol(ranks), chains = 1)
    }
  )
}

medians <- function(algorithm) {
  list(
    call = function() consrank(ranks, wk = counts, ps = FALSE, algorithm = algorithm),
    answer = function(fit) list(medians = fit$Consensus, proven = as.numeric(algorithm == "BB"))
  )
}

task <- switch(arguments[1],
  isr = {
    questions <- sub(":?[^:]*$", "", colnames(ranks))
    ranks[is.na(ranks)] <- 0
    list(
      call = function() rankclust(ranks, m = rle(questions)$lengths, K = k),
      answer = function(fit) {
        if (!fit@convergence) stop("rankclust did not converge")
        list(weights = fit[k]@proportion, centers = fit[k]@mu, pi = fit[k]@pi)
      }
    )
  },
  kendall = list(
    call = function() {
      start <- new("RankInit",
        param.init = as.list(rep(0.1, k)), clu = k, p.init = rep(1 / k, k),
        modal_ranking.init = replicate(k, sample(ncol(ranks)), simplify = FALSE)
      )
      RankDistanceModel(new("RankData", ranking = ranks, count = counts), start, new("RankControlKendall"))
    },
    answer = function(fit) {
      list(weights = fit$p, centers = do.call(rbind, fit$modal_ranking.est), theta = cbind(unlist(fit$w.est)))
    }
  ),
  plackett_luce = {
    # One start. The default prior is flat, so the mode is the maximum of the likelihood.
    orderings <- as.top_ordering(ranks, format_input = "ranking", aggr = FALSE)
    list(
      call = function() mapPLMIX(orderings, K = ncol(ranks), G = k),
      answer = function(fit) list(weights = fit$W_map, worth = fit$P_map)
    )
  },
  spearman = list(
    call = function() fitMSmix(ranks, n_clust = k, n_start = 10),
    answer = function(fit) list(weights = fit$mod$weights, centers = fit$mod$rho, theta = fit$mod$theta)
  ),
  short_chain = chain(3000),
  long_chain = chain(20000),
  every_median = medians("BB"),
  one_median = medians("quick"),
  cca = list(call = function() cca(ranks, k, itercca = 50), answer = function(fit) list(centers = fit$clc)),
  validated_tree = ,
  tree = {
    covariates <- read_table("covariates")
    list(
      call = function() ranktree(ranks, covariates),
      answer = function(fit) list(predictions = predict(fit, newx = read_table("new_covariates"))$rankings)
    )
  },
  unfolding = list(
    call = function() unfolding(ranks, ndim = 2, type = "ordinal", conditionality = "row"),
    answer = function(fit) list(judges = fit$conf.row, items = fit$conf.col)
  )
)

now <- function() as.numeric(Sys.time())
note <- function(name, values) writeLines(sprintf("%.6f", values), file.path(folder, name))
seeded_call <- function() {
  set.seed(1)
  task$call()
}

called <- now()
note("called", called)
result <- seeded_call()
seconds <- now() - called
note("answered", called + seconds)
# R has little to warm up, so a long first call stands for the warm one.
if (seconds < 3) {
  seconds <- c()
  while (length(seconds) < 9 && sum(seconds) < 3) {
    start <- now()
    seeded_call()
    seconds <- c(seconds, now() - start)
  }
}
note("seconds", seconds)
answer <- task$answer(result)
for (name in names(answer)) {
  write.table(rbind(answer[[name]]), file.path(folder, paste0(name, ".txt")), row.names = FALSE, col.names = FALSE)
}
