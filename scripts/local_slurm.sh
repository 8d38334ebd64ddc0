#!/usr/bin/env bash
# Run a command beside a one-node SLURM that lives in a temporary folder and listens on loopback only. Needs root.
# Usage: scripts/local_slurm.sh COMMAND...
set -euo pipefail
# shellcheck source=scripts/environment.sh
source "$(dirname "${BASH_SOURCE[0]}")/environment.sh"
PATH=$PATH:/usr/sbin

for pair in munged:munge slurmctld:slurmctld slurmd:slurmd sbatch:slurm-client; do
    command -v "${pair%:*}" >/dev/null || need_system_package "${pair#*:}" "a local SLURM"
done
[[ $(id -u) == 0 ]] || fail "a local SLURM needs root. scripts/test.sh runs the other tests without it."

folder=$(mktemp -d /tmp/hpcfem-slurm.XXXXXX)
stop_daemons() {
    local file
    timeout 5 scancel --user=root 2>/dev/null || true
    for file in "$folder"/*.pid; do
        [[ ! -f $file ]] || kill "$(<"$file")" 2>/dev/null || true
    done
    sleep 1
    rm -rf "$folder"
}
export SLURM_CONF=$folder/slurm.conf HPCFEM_TEST_SLURM=1
trap stop_daemons EXIT
chmod 755 "$folder"
mkdir "$folder/state" "$folder/spool"
(umask 077 && head -c 128 /dev/urandom >"$folder/munge.key")

host=$(hostname -s)
read -r controller_port node_port < <("${PYTHON:-python3}" -c '
import socket
print(*(each.getsockname()[1] for each in [socket.create_server(("127.0.0.1", 0)) for _ in range(2)]))')
# A requeued job waits for its credential to expire, so that is kept short.
cat >"$SLURM_CONF" <<END
ClusterName=local
SlurmctldHost=$host(127.0.0.1)
SlurmctldPort=$controller_port
SlurmdPort=$node_port
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket=$folder/munge.sock,cred_expire=10
StateSaveLocation=$folder/state
SlurmdSpoolDir=$folder/spool
SlurmctldPidFile=$folder/slurmctld.pid
SlurmdPidFile=$folder/slurmd.pid
SlurmctldLogFile=$folder/slurmctld.log
SlurmdLogFile=$folder/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
SelectType=select/cons_tres
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
MailProg=/bin/true
NodeName=$host NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000
PartitionName=main Nodes=ALL Default=YES State=UP
END
echo "CgroupPlugin=cgroup/v1" >"$folder/cgroup.conf"

munged --force --key-file="$folder/munge.key" --socket="$folder/munge.sock" --pid-file="$folder/munged.pid" \
    --log-file="$folder/munged.log" --seed-file="$folder/munged.seed"
slurmctld
slurmd -N "$host"
for _ in {1..60}; do
    [[ $(sinfo --noheader --format=%t 2>/dev/null) != idle ]] || break
    sleep 0.5
done
[[ $(sinfo --noheader --format=%t) == idle ]] || { tail "$folder"/*.log >&2; fail "the local SLURM did not start."; }
"$@"
