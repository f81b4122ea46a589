# Drains the servers that scaling a StatefulSet to REPLICAS will remove. Their hosts are
# NAME-ORDINAL.DOMAIN. On failure they take writes again, and Helm removes nothing.
# Usage: sh drain.sh REPLICAS NAME DOMAIN DEADLINE
set -eu
replicas=$1 name=$2 domain=$3 deadline=$4

# With no pod to remove, masters that are down must not hold up the upgrade that mends them.
status=$(faro status) || status=

ordinal=$replicas
# The last dot keeps search domains, which may have wildcards, out of the lookup.
while getent hosts "$name-$ordinal.$domain." >/dev/null; do
  row=" $name-$ordinal\\.$domain:[0-9]+ +"
  if ! echo "$status" | grep -Eq "$row(up|cordoned|draining|drained|gone|down) "; then
    echo "cannot drain $name-$ordinal: it is restarting, or no master tells of it." \
      "Try again, or set drain.enabled=false to remove it as it is." >&2
    exit 1
  fi
  ordinal=$((ordinal + 1))
done

leaving=$(echo "$status" | while read -r id address state _; do
  ordinal=${address#"$name-"}
  ordinal=${ordinal%".$domain":*}
  case $ordinal in '' | *[!0-9]*) continue ;; esac
  [ "$ordinal" -ge "$replicas" ] || continue
  echo "$name-$ordinal ($id) is $state" >&2
  case $state in up | cordoned | draining) echo "$id" ;; esac
done)
if [ -z "$leaving" ]; then
  echo "no server to drain"
  exit 0
fi

trap 'for id in $leaving; do faro uncordon "$id" || true; done' EXIT
# All of them first, so that none copies its data to another that is leaving.
faro cordon $leaving
drains=
for id in $leaving; do
  faro drain --deadline "$deadline" "$id" &
  drains="$drains $!"
done
failed=0
for drain in $drains; do
  wait "$drain" || failed=1
done
[ "$failed" = 0 ] || exit 1
trap - EXIT
