# Databricks notebook source
# MAGIC %md
# MAGIC # Private least squares with issp-spark
# MAGIC
# MAGIC It needs dedicated compute, standard compute on Runtime 17.0 or later, or serverless environment 4 or
# MAGIC later. Build the wheel with `pip wheel --no-deps .`, upload it to a volume, and put its path in the second
# MAGIC `pip` cell. `--no-deps` keeps the runtime's own PySpark and NumPy.

# COMMAND ----------

# MAGIC %pip install "formulaic>=1.1"

# COMMAND ----------

# MAGIC %pip install --no-deps /Volumes/main/default/issp/issp_spark-0.3.0-py3-none-any.whl

# COMMAND ----------

dbutils.library.restartPython()

# COMMAND ----------

# MAGIC %md
# MAGIC ## Settings
# MAGIC
# MAGIC Fill in the widgets. With no table, the notebook fits a made-up one.

# COMMAND ----------

dbutils.widgets.text("table", "", "Table (catalog.schema.name)")
dbutils.widgets.text("formula", "log(spend) ~ age + I(age**2) + log1p(tenure) + C(region)", "Formula")
dbutils.widgets.text("privacy_id", "", "Column that identifies a person")
dbutils.widgets.text("rows", "200000", "Rough, public number of rows or people")
dbutils.widgets.text("features", "5", "Rough number of features")
dbutils.widgets.text("epsilon", "1", "Epsilon of the whole study")
dbutils.widgets.text("delta", "1e-8", "Delta of the whole study")
dbutils.widgets.text("fits", "1", "Number of fits that share the budget")
dbutils.widgets.text("output", "/Volumes/main/default/issp/model", "New folder for the model")

# COMMAND ----------

from issp_spark import ISSPRegression, ISSPRegressionModel, PrivacyBudget, plan

rows = int(dbutils.widgets.get("rows"))
fits = int(dbutils.widgets.get("fits"))
epsilon = float(dbutils.widgets.get("epsilon"))
delta = float(dbutils.widgets.get("delta"))

# Each part pays for one fit, so a fit too many is stopped. Running this cell again starts the count anew.
budget = PrivacyBudget(epsilon, delta)
parts = list(budget.split(fits))

# COMMAND ----------

# MAGIC %md
# MAGIC ## Plan
# MAGIC
# MAGIC This reads no data and spends nothing.

# COMMAND ----------

print(plan(rows, int(dbutils.widgets.get("features")), epsilon, delta, share=parts[0].share))

# COMMAND ----------

# MAGIC %md
# MAGIC ## Fit
# MAGIC
# MAGIC The fit spends a part, even if it raises `ReleaseRefused`. For another model, change the formula and run
# MAGIC the cell again. Don't display or count the table in a notebook that you will share: only the model and its
# MAGIC summary are private. The levels of `C(region)` are found privately too.

# COMMAND ----------

if dbutils.widgets.get("table"):
    table = spark.table(dbutils.widgets.get("table"))
else:
    people = spark.range(rows).selectExpr(
        "45 + 12 * randn(1000) AS age",
        "10 * rand(2000) AS tenure",
        "CASE WHEN id % 6 < 3 THEN 'North' WHEN id % 6 < 5 THEN 'South' ELSE 'West' END AS region",
    )
    mean = "2 + 0.06 * age - 0.0005 * age * age + 0.4 * log1p(tenure) + IF(region = 'West', 0.2, 0)"
    table = people.selectExpr("*", f"exp({mean} + 0.5 * randn(3000)) AS spend")

model = ISSPRegression(
    formula=dbutils.widgets.get("formula"),
    privacyIdCol=dbutils.widgets.get("privacy_id") or None,
    budget=next((part for part in parts if not part.spent), parts[-1]),
).fit(table)

# COMMAND ----------

displayHTML(model.summary._repr_html_())

# COMMAND ----------

# MAGIC %md
# MAGIC ## Save
# MAGIC
# MAGIC If the folder is taken, change the widget and run this cell alone: the model is still in memory.

# COMMAND ----------

model.save(dbutils.widgets.get("output"))
print(ISSPRegressionModel.load(dbutils.widgets.get("output")).release.guarantee())
