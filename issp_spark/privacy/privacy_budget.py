"""The path that a budget or a part names if version 0.2 pickled it."""

from issp_spark.privacy.budget import BudgetPart, PrivacyBudget

__all__ = ["BudgetPart", "PrivacyBudget"]
