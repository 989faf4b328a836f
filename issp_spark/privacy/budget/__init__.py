"""A budget across fits: its rules, its file, what its total guarantees, and how a fit pays."""

from issp_spark.privacy.budget.keeper import BudgetPart, PrivacyBudget
from issp_spark.privacy.budget.paying import Budget, amounts, charged, require_room

__all__ = ["Budget", "BudgetPart", "PrivacyBudget", "amounts", "charged", "require_room"]
