"""Sums of bounded terms, and the certificates that let a summary answer them. This code draws no noise."""
