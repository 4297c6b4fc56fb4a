#!/usr/bin/env bash
# Install into .venv, and run the tests but for those marked slow. Arguments go to pytest, so -m "" runs all.
set -euo pipefail
source "$(dirname "$0")/venv.sh"

use_extra test
run_tests -m "not slow" "$@"
