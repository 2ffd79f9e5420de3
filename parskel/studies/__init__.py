"""Series of runs: convergence and scaling, with their tables and plots."""
