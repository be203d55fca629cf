"""Linear models and their algebra.

A polynomial matrix is an array of shape (degree + 1, rows, columns) in **rising** powers of its
variable: q = z^-1 for a sampled model, s for a continuous one. Only `Transfer` holds falling
powers, as transfer functions are usually written. A `period` of None means continuous time.
A plant has m inputs u and p outputs y; a time series has one row for each sample.
"""
