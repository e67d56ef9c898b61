"""From files, tables and DataFrames to one typed Spark DataFrame of patients."""
