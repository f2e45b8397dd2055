"""The optional first step, which brings each sensor and each group into one partition."""
