"""Files that Spark can reach: their names, a few operations on them, and the folder of a saved stage."""
