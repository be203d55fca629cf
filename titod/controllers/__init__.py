"""Control laws, one module each, and the self-tuner that joins a law to an estimator."""
