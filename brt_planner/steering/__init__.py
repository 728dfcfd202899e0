"""The convex programs. Their answers are proposals until the certificate accepts them."""
