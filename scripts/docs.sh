#!/bin/sh
# Set up .venv, then build the manual into build/site. With `serve`, serve it on localhost, which its search needs.
set -eu
. "$(dirname "$0")/environment.sh"
prepare docs
[ $# -gt 0 ] || set -- build
NO_MKDOCS_2_WARNING=1 exec .venv/bin/python -m mkdocs "$@" --config-file scripts/site/mkdocs.yml
