"""What goes to MLflow, and what is kept from it."""
