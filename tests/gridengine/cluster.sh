#!/bin/bash
# A Grid Engine of one host, from Debian's packages as unpacked in $1/debian.
# Its daemons listen on every interface, so this runs in namespaces of its own.
set -euo pipefail
cd "$1"
ip link set lo up
hostname localhost
mount -t overlay -o "lowerdir=$PWD/debian/usr:/usr" overlay /usr

programs=/usr/lib/gridengine shared=/usr/share/gridengine
mkdir -p default/common spool/{database,qmaster,execd}
echo localhost >default/common/act_qmaster
sed -e "s|^admin_user.*|admin_user none|" -e "s|/var/spool/gridengine/spooldb|$PWD/spool/database|" \
  -e "s|/usr/sbin|$programs|" -e "s|/var/spool/gridengine|$PWD/spool|" \
  "$shared/default-bootstrap" >default/common/bootstrap
sed -e "s|/var/spool/gridengine|$PWD/spool|" -e "s|^\(min_.id\).*|\1 0|" -e "s|00:00:40|00:00:02|" \
  "$shared/default-configuration" >configuration

spoolinit berkeleydb libspoolb "$PWD/spool/database" init
spooldefaults.bin configuration configuration
spooldefaults.bin complexes "$shared/util/resources/centry"
spooldefaults.bin usersets "$shared/util/resources/usersets"
spooldefaults.bin managers root
sge_qmaster
until qconf -as localhost; do sleep 0.5; done
sge_execd

qconf -ssconf | sed 's|^schedule_interval.*|schedule_interval 0:0:1|' >schedule
qconf -Msconf schedule
# The queue keeps Grid Engine's default of csh as its shell, which our jobs must not depend on.
qconf -sq | sed -e 's|^qname.*|qname main|' -e 's|^hostlist.*|hostlist localhost|' \
  -e 's|^slots.*|slots 2|' -e 's|^pe_list.*|pe_list NONE|' \
  -e 's|^load_thresholds.*|load_thresholds NONE|' -e 's|^shell .*|shell /bin/csh|' >queue
qconf -Aq queue
touch ready
sleep infinity
