"""The five experiments of arXiv:2209.08591, as resumable Monte Carlo studies."""
