#!/bin/sh
# Runs demos in an image, one of them on 2 ranks, and checks the results: test.sh docker|podman|buildah IMAGE
set -eu
engine=$1 image=$2
folder=$(mktemp -d)
trap 'rm -rf "$folder"; [ -z "${container:-}" ] || buildah rm "$container" >/dev/null' EXIT
# Root tests as a user whom the image does not know.
owner=$(id -u):$(id -g)
[ "$(id -u)" != 0 ] || { owner=4321:4321; chown $owner "$folder"; }

if [ "$engine" = buildah ]; then
  container=$(buildah from --pull-never "$image")
  run() { buildah run --volume "$folder:/data" ${user:+--user "$user"} "$container" -- entrypoint "$@"; }
else
  [ "$engine" != podman ] || options=--userns=keep-id
  run() { "$engine" run --rm --shm-size=1g ${options:-} --volume "$folder:/data" ${user:+--user "$user"} "$image" "$@"; }
fi

test "$(run sh -c 'id -u' 2>/dev/null)" != 0
user=$owner
run init twisted-nematic-switching
run init patterned-electrode
# With no compiler, these succeed only if the caches are warm.
run sh -c 'CC=false mpirun -n 2 lcfem run twisted-nematic-switching.toml -o twisted'
run sh -c 'CC=false lcfem run patterned-electrode.toml -o pixel --set time.end=1ms'
run plot pixel
run mpirun -n 2 python -c '
import numpy as np, lcfem
result = lcfem.load("twisted")
tilts = np.interp([0.5e-3, 3e-3, 5e-3, 10e-3], result.diagnostics["time"], result.diagnostics["mid_tilt"])
np.testing.assert_allclose(tilts, [41.967, 84.114, 24.830, 5.298], rtol=0, atol=0.1)
assert result.summary["ranks"] == 2 and result.summary["norm_defect"] < 1e-12
'
test -s "$folder/pixel/plots/view.png"
test -z "$(find "$folder" ! -user "${owner%:*}")"
echo "The image works."
