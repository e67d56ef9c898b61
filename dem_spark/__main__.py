from dem_spark.cli import main

main()
