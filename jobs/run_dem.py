"""spark-submit jobs/run_dem.py --config conf/study.yaml

Takes the arguments of `dem-spark run`, or any other command's name and its arguments.
"""

import sys
from pathlib import Path

if __name__ == "__main__":
    checkout = Path(__file__).resolve().parent.parent
    if (checkout / "dem_spark" / "cli").is_dir():
        sys.path.append(str(checkout))  # so that a clone runs without being installed
    from dem_spark.cli import main

    main()
