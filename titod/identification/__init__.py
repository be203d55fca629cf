"""Models from data: recursive estimators, batch fits and the experiment that feeds them."""
