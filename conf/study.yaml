# A study of the synthetic registry that `dem-spark demo --csv patients.csv` saves.
# Copy it, and put in your own columns. docs/settings.md lists every setting.
input: patients.csv
output: out/study
id: patient

treatment: therapy
treated: TF-AVI
control: SAVR

covariates: [age, sex, nyha, lv_function, kidney_function, diabetes, previous_surgery, urgent]
bins:
  age: [60, 70, 80]
groups:
  nyha: {mild: [1, 2], severe: [3, 4]}

outcomes:
  death: binary
  hospital_days: continuous
