"""The Spark ML stages, their params and their saved form."""
