"""Missing covariates: imputing them, reading a user's imputations, and pooling the fits."""
