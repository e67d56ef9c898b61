# An Asset Bundle with one job for a job cluster and one for serverless. Keep the one you need.
# Fill in the variables, upload your study file to the Volume, and then, in this folder:
#   databricks bundle deploy
#   databricks bundle run dem_serverless
bundle:
  name: dem-spark
  # An earlier CLI may take an old wheel from dist/ along with the new one.
  databricks_cli_version: ">= 0.256.0"

variables:
  table:
    description: The patients
    default: main.registry.patients
  config:
    description: The study's settings, as in study.yaml
    default: /Volumes/main/registry/dem/study.yaml
  output:
    description: The result folder
    default: /Volumes/main/registry/dem/result
  publish:
    description: The prefix of the result's tables, as in valve_effects. Its schema must exist.
    default: main.studies.valve
  node_type:
    description: The job cluster's machines, by your cloud's name for them
    default: m6gd.xlarge

artifacts:
  dem_spark:
    type: whl
    # The last argument is your clone of dem-spark.
    build: python3 -m pip wheel --no-deps --wheel-dir dist ..
    # Serverless keeps a wheel until its version changes, so each deployment gets its own.
    dynamic_version: true

resources:
  jobs:
    dem_cluster:
      name: dem-spark on a job cluster
      tasks:
        - task_key: match
          python_wheel_task:
            package_name: dem_spark
            entry_point: task
            named_parameters:
              config: ${var.config}
              table: ${var.table}
              output: ${var.output}
              publish: ${var.publish}
              overwrite: "true"
          libraries:
            - whl: ./dist/*.whl
            # It reads SAS and SPSS files.
            - pypi:
                package: pyreadstat>=1.3.6
          new_cluster:
            spark_version: 17.3.x-scala2.13
            node_type_id: ${var.node_type}
            num_workers: 2
            data_security_mode: SINGLE_USER

    dem_serverless:
      name: dem-spark on serverless
      tasks:
        - task_key: match
          environment_key: dem
          python_wheel_task:
            package_name: dem_spark
            entry_point: task
            named_parameters:
              config: ${var.config}
              table: ${var.table}
              output: ${var.output}
              publish: ${var.publish}
              overwrite: "true"
      environments:
        - environment_key: dem
          spec:
            environment_version: "5"
            dependencies:
              - ./dist/*.whl
              - pyreadstat>=1.3.6

targets:
  default:
    default: true
