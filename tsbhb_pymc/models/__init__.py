"""The public classes and functions that make a `Fit`, and `Fit` itself."""
