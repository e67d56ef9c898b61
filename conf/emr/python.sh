#!/bin/sh
# `make emr` packs this as bin/python: the node's own interpreter, with the packed libraries.
PYTHONPATH="$(cd "$(dirname "$0")/../lib" && pwd)${PYTHONPATH:+:$PYTHONPATH}"
export PYTHONPATH
exec python@VERSION@ "$@"
