#!/bin/sh
# Runs Node in namespaces of its own: a network with only loopback, an empty /run, and a resolver that asks only
# the forests' DNS. Every process in them ends with Node, or with the caller, and their files go too. Needs root.
set -eu

if [ -z "${FOREST_ISOLATED:-}" ]; then
  export FOREST_ISOLATED=1
  exec setpriv --pdeathsig KILL unshare --mount --net --pid --fork --kill-child --mount-proc "$0" "$@"
fi

ip link set lo up
mount -t tmpfs -o mode=755 tmpfs /run
mkdir -m 1777 /run/samba /run/tmp

# On many machines this file is a link into /run, which is now empty.
resolver=$(readlink -m /etc/resolv.conf)
case $resolver in /run/*) install -D /dev/null "$resolver" ;; esac
echo 'nameserver 127.0.34.9' > /run/forest-resolv.conf
mount --bind /run/forest-resolv.conf "$resolver"

export TMPDIR=/run/tmp KRB5_CONFIG=/run/krb5.conf KRB5CCNAME=FILE:/run/tmp/tickets KRB5RCACHEDIR=/run/tmp
unset http_proxy https_proxy all_proxy HTTP_PROXY HTTPS_PROXY ALL_PROXY

# No exec: as process 1, this shell collects the servers' orphaned children.
"${FOREST_NODE:-node}" "$@"
