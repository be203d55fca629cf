"""`titod commission`: an experiment, a fit and a design, from u and y alone."""
