#!/usr/bin/env bash
# Starts a Slurm of one node from Debian's packages, runs tests/platforms/test_slurm.py through
# it, and stops it. It listens on loopback alone, and has a key and a configuration of its own,
# so it never meets a cluster that this machine may belong to. Slurm's node daemon needs root.
source "$(dirname "$0")/common.sh"
python=$1
root=$cache/slurm
((EUID == 0)) || { echo "Slurm's daemons need root: run this in a container, or with sudo." >&2; exit 1; }

unpack_debian "$root" "$(dpkg --print-architecture)" slurmctld slurmd slurm-client munge
libraries=$(echo "$root"/usr/lib/*-linux-gnu)
# Wrappers give Slurm's programs their libraries, and leave those of the jobs' Python alone.
mkdir "$scratch"/{bin,lib,state,spool}
ln -s "$libraries"/lib{munge,hwloc,numa}.so* "$libraries/slurm-wlm/libslurmfull.so" "$scratch/lib"
for program in "$root"/usr/bin/{sacct,sbatch,scancel,scontrol,sinfo,squeue,srun} \
    "$root"/usr/sbin/{munged,slurmctld*,slurmd*,slurmstepd*}; do
    name=${program##*/}
    printf '#!/bin/sh\nLD_LIBRARY_PATH=%q exec %q "$@"\n' "$scratch/lib" "$program" \
        >"$scratch/bin/${name%-wlm}"
done
chmod +x "$scratch"/bin/*
export PATH=$scratch/bin:$PATH SLURM_CONF=$scratch/slurm.conf

read -r controller_port node_port < <("$python" -c '
import socket
servers = [socket.create_server(("127.0.0.1", 0)) for _ in range(2)]
print(*(server.getsockname()[1] for server in servers))')
cat >"$SLURM_CONF" <<END
ClusterName=ensemble-ctl-test
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort=$controller_port
SlurmdPort=$node_port
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
AuthType=auth/munge
AuthInfo=socket=$scratch/munge.socket
SlurmUser=root
PluginDir=$libraries/slurm-wlm
StateSaveLocation=$scratch/state
SlurmdSpoolDir=$scratch/spool
SlurmctldPidFile=$scratch/slurmctld.pid
SlurmdPidFile=$scratch/slurmd.pid
MailProg=/bin/true
MpiDefault=none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
ReturnToService=2
KillWait=3
PreemptType=preempt/partition_prio
PreemptMode=REQUEUE
NodeName=node NodeHostname=localhost NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000
PartitionName=ordinary Nodes=node Default=YES PriorityTier=1
PartitionName=urgent Nodes=node PriorityTier=2
END

daemons=()
stop() {
    local status=$?
    scancel --full --signal=KILL --user=root 2>/dev/null || true
    scancel --user=root 2>/dev/null || true
    for _ in {1..20}; do [[ -z $(squeue --noheader 2>/dev/null) ]] && break; sleep 1; done
    ((status == 0)) || tail -n 20 "$scratch"/*.log
    kill "${daemons[@]}" 2>/dev/null || true
    wait
    rm -rf "$scratch"
}
trap stop EXIT

(umask 077 && head -c 128 /dev/urandom >"$scratch/munge.key")
chmod 711 "$scratch"  # munged wants its socket to be reachable
munged --foreground --socket "$scratch/munge.socket" --key-file "$scratch/munge.key" \
    --pid-file "$scratch/munged.pid" --seed-file "$scratch/munged.seed" >"$scratch/munged.log" 2>&1 &
daemons+=($!)
for _ in {1..50}; do [[ -S $scratch/munge.socket ]] && break; sleep 0.1; done
slurmctld -D >"$scratch/slurmctld.log" 2>&1 &
daemons+=($!)
slurmd -D -N node -d "$scratch/bin/slurmstepd" >"$scratch/slurmd.log" 2>&1 &
daemons+=($!)
for _ in {1..30}; do
    sleep 1
    kill -0 "${daemons[1]}" && kill -0 "${daemons[2]}" || exit 1
    [[ $(sinfo --noheader --format=%T 2>/dev/null) == idle ]] && break
done
sinfo --version
sinfo

# shellcheck disable=SC2086  # TESTS holds several words for pytest
ENSEMBLE_CTL_TEST_SLURM=1 "$python" -m pytest -q tests/platforms/test_slurm.py ${TESTS:-}
