"""What `fit` and `fit_eb` return. These classes hold a fit, and hand the work to other layers."""
