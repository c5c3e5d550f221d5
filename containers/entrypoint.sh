#!/bin/sh
# The arguments are those of lcfem, unless they start with one of the programs below.
if [ ! -w . ]; then
  echo "warning: user $(id -u) cannot write to $PWD. Add this to docker run: --user \"\$(id -u):\$(id -g)\"" >&2
fi
# A user that the image does not know has no home.
[ -w "${HOME:-/}" ] || export HOME=/tmp
case "$1" in
  lcfem | mpirun | mpiexec | python | python3 | sh | bash) exec "$@" ;;
  *) exec lcfem "$@" ;;
esac
