# Runs a server from Debian's packages until it is killed. It needs mount and PID namespaces of its own.
set -eu
kind=$1 dir=$2 address=$3 password=$4
mount -t tmpfs tmpfs /run
mkdir -p /run/ganesha /run/rpcbind /run/ceph "$dir/data"
exec 3>&1 >>"$dir/log" 2>&1

await() {
  for _ in $(seq 600); do "$@" >/dev/null 2>&1 && return; sleep 0.2; done
  tail "$dir"/*log >&3
  exit 1
}

ganesha() { # PATH FSAL MORE
  cat >"$dir/ganesha.conf" <<END
NFS_CORE_PARAM { Protocols = 3; Enable_RQUOTA = false; mount_path_pseudo = true; }
NFSV4 { Graceless = true; }
$3
EXPORT { Export_Id = 1; Path = $1; Pseudo = /data; Access_Type = RW; Squash = No_Root_Squash;
         Protocols = 3; SecType = sys; FSAL { Name = $2; } }
END
  rpcbind -f &
  await rpcinfo -p 127.0.0.1
  rpc.statd -F --no-notify &
  ganesha.nfsd -F -f "$dir/ganesha.conf" -L "$dir/ganesha.log" -p "$dir/ganesha.pid" &
  await grep -q 'SERVER INITIALIZED' "$dir/ganesha.log"
}

samba() {
  {
    printf '[global]\nserver role = standalone server\nsmb ports = 445\nload printers = no\nserver signing = mandatory\n'
    echo "log file = $dir/smb.log"
    for setting in 'lock directory' 'state directory' 'cache directory' 'private dir' 'pid directory' 'ncalrpc dir'; do
      mkdir "$dir/${setting% *}"
      echo "$setting = $dir/${setting% *}"
    done
    printf '[data]\npath = %s\nread only = no\nposix locking = no\nvfs objects = acl_xattr streams_xattr\n' "$dir/data"
  } >"$dir/smb.conf"
  printf '%s\n' "$password" "$password" | smbpasswd -c "$dir/smb.conf" -s -a backup
  smbd -F --no-process-group -s "$dir/smb.conf" &
  await bash -c ': </dev/tcp/127.0.0.1/445'
}

cephfs() {
  local fsid uuid
  fsid=$(</proc/sys/kernel/random/uuid)
  mkdir "$dir"/{mon,mds,osd0,osd1,osd2}
  export CEPH_CONF=$dir/ceph.conf
  cat >"$CEPH_CONF" <<END
[global]
fsid = $fsid
mon host = v2:$address:3300
public network = $address/32
auth cluster required = none
auth service required = none
auth client required = none
osd crush chooseleaf type = 0
osd pool default size = 3
osd pool default pg autoscale mode = off
log file = $dir/\$name.log
mon cluster log file = $dir/cluster.log
mon data = $dir/mon
mon data avail crit = 1
mds data = $dir/mds
osd data = $dir/osd\$id
bluestore block size = 10737418240
osd memory target = 2147483648
END
  monmaptool --create --addv a "[v2:$address:3300]" --fsid "$fsid" "$dir/monmap"
  ceph-mon --mkfs -i a --monmap "$dir/monmap"
  ceph-mon -f -i a &
  for id in 0 1 2; do
    uuid=$(</proc/sys/kernel/random/uuid)
    timeout 60 ceph osd new "$uuid"
    ceph-osd -i $id --mkfs --osd-uuid "$uuid"
    ceph-osd -f -i $id &
  done
  ceph osd pool create meta 16
  ceph osd pool create data 32
  ceph fs new fs meta data
  ceph-mds -f -i m &
  await sh -c 'ceph mds stat | grep -q up:active && ceph osd stat | grep -q "3 up"'
  ganesha / CEPH "CEPH { Ceph_Conf = $CEPH_CONF; }"
}

case $kind in
ganesha) ganesha "$dir/data" VFS '' ;;
samba) samba ;;
cephfs) cephfs ;;
esac
echo ready >&3
wait
