"""The two ways to a first fit and a whitening: ISSP, and the gradual start."""
