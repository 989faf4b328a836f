"""The thresholds and the plan of ISSP alone (method="issp")."""
