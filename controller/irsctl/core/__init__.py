"""Link statistics, capacity, solvers and quantizers: arrays in, arrays out."""
