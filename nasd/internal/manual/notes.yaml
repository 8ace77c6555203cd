# What the reference says beyond the program's own help texts and doc comments.
# A note replaces those words, or adds to them if it starts with "+".
# For anything new, write a good help text or doc comment, and no note.

commands:
  nasd check: >-
    + It checks names, link counts, parents, forwards and extents, on all ranks at one moment, and counts only the copies on nodes
    that are up. It exits 0 only if all is well, and clients may carry on meanwhile. It waits up to 15 s for repair that is under way,
    and lists up to 1,000 problems.
  nasd scrub: + It reads the disks, which `check` does not, and exits 0 if no copy remains damaged.
  nasd status: + It asks every node, so it works without etcd or a majority.
  nasd node: + NODE is an ID or an address. A cluster takes 256 nodes.
  nasd address: + A cluster takes 1,024.
  nasd share remove: + If there are any, it asks first. The share is gone at once, and its space returns in the background, across restarts too.
  nasd locks close: + Writes that the client has cached are lost.
  nasd balancer history: + The last 1,000 are kept.
  nasd version: Print the release, the Go version and the platform.
  nasd completion: Print a shell's completion script. The package installs those of bash, zsh and fish.
  nasd completion bash: Print the script for bash.
  nasd completion fish: Print the script for fish.
  nasd completion powershell: Print the script for PowerShell.
  nasd completion zsh: Print the script for zsh.

flags:
  nasd share add --allow: + Up to 1,024 networks or addresses; commas separate them too.
  nasd share add --class: + See [the scheduler](../internals/data.md#the-scheduler).
  nasd share add --continuously-available: + See [locks](locks.md#when-a-head-dies).
  nasd share add --layout: + See [layouts](../internals/data.md#layouts).
  nasd share add --quota: + See [quotas](shares.md#quotas).
  nasd share add --trash: + See [the trash](shares.md#trash).
  nasd share add --spread: + At most 8.
  nasd share add --root-squash: + So does group 0.
  nasd share add --reserved-port: + Only root on the client can use those.
  nasd share add --writers: The SMB users and @groups who may write. With neither list, all users may. **The lists do not bind NFS.**

defaults:
  data: &data "`/var/lib/nasd` for root, otherwise `~/.local/share/nasd`"
  nasd --data: *data
  advertise: that of `listen`
  domain: its own
  etcd: embedded
  smb-port: +, or `4445` without the right to it
  nasd share add --allow: loopback
  nasd cache simulate --costs: "`1`"

keys:
  config: none

node settings:
  advertise: + By default, that is the address that routes to them.
  cache-dir-size: The size of the cache in `cache-dir`; at least 64 MiB.
  cache-policy: What the read cache [evicts by](../internals/caching.md#memory), which is `wlfru`, `lat` or `lru`.
  data: + It holds nasd's own formats, not your files as they are.
  domain: + Remembered.
  etcd: + It counts from the cluster's first start on. Remembered.
  etcd-ca: The authority of the external etcd's certificate, in PEM. Remembered.
  etcd-cert: This node's client certificate for the external etcd, in PEM. Remembered.
  etcd-key: The key of `etcd-cert`, in PEM. Remembered.
  join: + It is ignored once the node is in that cluster.
  listen: + `0.0.0.0` is all of IPv4, and `::` is both families.
  log-level: One of `debug`, `info`, `warn` and `error`.
  metadata-cache: + At least 8 MiB.
  nfs-port: + NLM and NSM share it, over TCP and UDP.
  repair-after: + Give all nodes the same.
  web-cert: + It is PEM, and is read at the start.
  web-key: The key of `web-cert`, in PEM.
  weight: + Remembered.
  write-buffer: + At least 8 MiB.

cluster settings:
  copies: How many copies each object has. **Lowering it deletes the others.** A count of one is written `1-at-risk`, because the loss of one disk then loses data.
  scheduler: + `background-first` and `fixed-rate` serve clients in order of arrival.
  scheduler-depth: The reads, or MiB, that an object server gives its disk at once. Use 2 to 4 for a single spinning disk.
  small-limit: + At most 128 KiB.
  small-threshold: The reads × microseconds per KiB at which an idle metadata server keeps a small file.
  sync-copies-max: The most copies that a write waits for. Make it equal to `sync-copies-min` to fix the count.
  sync-interval: How often the count of copies that a write waits for is chosen.
  sync-write-threshold: The cluster's object writes a second that count as many.
  rewrite-delay: How long a file must be left alone before it is rewritten. One that never is waits ten times that.

metrics:
  nasd_cluster_health: + Zero for the other two.
  nasd_cluster_repair_copies: + The states are `missing`, `misplaced` and `damaged`.
  nasd_metadata_request_seconds: + The kinds are `command` and `query`.

# The headings of json.md, where a type's name makes a poor one.
titles:
  admin.Checked: check result
  admin.Commands: mount commands
  admin.Deleted: deleted file
  admin.Restored: restore result
  admin.Scrubbed: scrub result
  bench.Result: benchmark result
  coordination.Snapshot: cluster state
  importer.Failure: import failure
  importer.Result: import result
  installed.Verdict: start check
  main.listed: file
  main.simulated: policy result
  main.tallied: tree size
  upgrade.Result: upgrade result
  upgrade.Status: upgrade status

# The rest are the fields of JSON objects, by their Go types.
account.Group:
  name: The group's name.
  gid: Its number.
account.User:
  name: The login name.
  uid: The user ID that it acts as.
  gid: Its primary group.
  admin: Whether it may log in to the dashboard and the admin API.
admin.accountRequest:
  user: The user, for the routes that need one.
  group: The group, for the routes that need one.
  password: The new password.
  member: Whether the user is to be in the group.
admin.Activity:
  time: When the node read its counters.
  read_bytes: What its clients have read since it started.
  written_bytes: What they have written.
  nfs_requests: The NFS requests within each of the overview's `latency_bounds`, and last all of them. Those that wait for other clients are left out.
  smb_requests: The same for SMB.
  cache_hits: Reads that its memory cache answered.
  cache_misses: Reads that it did not.
  cache_bytes: The size of that cache.
  cache_saved_seconds: The time that the hits would have taken to fetch.
admin.AddressStatus:
  address: The floating address.
  trouble: What keeps it from having a holder.
admin.Capacity:
  total_bytes: All the room. For the cluster, it counts each byte of a file once, as `df` does.
  free_bytes: What is free of that.
  stored_bytes: What objects take, all copies counted.
  reclaimable_bytes: What waits for compaction.
admin.Checked:
  ok: Whether all is well.
  inodes: The inodes that were checked.
  objects: The objects that were checked.
  lost_objects: Those with no good copy on a node that is up.
  short_objects: Those with too few.
  problems: Up to 1,000 sentences.
admin.Commands:
  nfs: The command that mounts the share over NFS on Linux. All three are empty if there is no head.
  cifs: The same over SMB.
  windows: The command that maps it on Windows.
admin.Connection:
  client: The client's address.
  head: The own address of the head that serves it.
  protocol: NFS or SMB, with the version.
  user: The SMB login.
  signed: Whether the session signs.
  encrypted: Whether it encrypts.
  shares: The shares that an SMB session is connected to.
  opens: How many files it has open.
admin.Copies:
  target: How many copies each object should have.
  required: How many a write must reach.
  sync: How many a write now waits for, if it can.
  backlog: The copies that are still to follow.
admin.Deleted:
  id: Names this version, for `--id`.
  path: Where it was, starting with the share.
  type: The kind of file.
  size: Its bytes.
  uid: Its owner, who need not be the one who deleted it.
  deleted: When it lost its last name.
admin.Details:
  shares: The shares. Each of these lists is null if a rank or etcd did not answer.
  subtrees: The split points.
  moves: The latest moves of subtrees.
  clients: The clients of every head.
  locks: Who has what open or locked.
admin.Divergence:
  node: The node that has the replica.
  found: When it was found to differ, by that node's clock.
admin.EtcdStatus:
  up: Whether etcd answers.
  embedded: Whether the nodes run it themselves.
  voters: The nodes that vote in an embedded one.
admin.GroupStatus:
  members: The names of its users.
admin.HeldLock:
  offset: The first byte.
  length: How many bytes.
  exclusive: Whether it is a write lock.
admin.Holding:
  id: What `nasd locks close` takes.
  path: The file, starting with the share.
  client: The client's address.
  owner: The SMB user, or the NFS client's name.
  uses: What it does, of `r` (read), `w` (write) and `d` (delete).
  denies: What it forbids to others, of the same.
  caches: What its lease lets it cache, of `r` (reads), `w` (writes) and `h` (the handle).
  state: "`open`; `breaking` while its lease is recalled; `parked` while a durable handle waits for its client; or `locked`, for NFS."
  locks: Its byte-range locks.
admin.nodeRequest:
  node: An ID or an address.
  cancel: Undoes a drain.
  force: Removes a node that is down even if data is lost with it.
admin.NodeStatus:
  id: The node's number.
  address: Its own address.
  up: Whether it answered.
  state: "`up`, `down`, `out` (down so long that its copies are made elsewhere), `draining`, `drained` or `leaving`."
  roles: Its roles, separated by commas.
  domain: Its failure domain, if it was given one.
  weight: Its share of the objects.
  version: The release that it runs.
  objects: The copies that it holds.
  capacity: Its own disk.
  cpu: The share of its machine's processors that it uses.
  started: When it started; zero while it is down.
  ports: Where it serves; zero while it is down.
admin.Outcome:
  done: The files that were changed.
  skipped: Those that were not.
  reasons: Why, for the first of those.
admin.Outlook:
  node: The node's ID.
  time: Its clock.
  unheard: The members that do not answer it.
admin.Overview:
  status: What `nasd status --json` prints.
  activity: What each node has done, by its ID.
  latency_bounds: The seconds at which the buckets of requests end.
admin.Ports:
  nfs: The port of NFS; zero unless the node is a head.
  smb: The same for SMB.
  web: The port of the dashboard.
  nfs_discoverable: Whether NFS clients need not be told the port.
  nfs_locks: Whether they can find the lock manager.
admin.RankStatus:
  id: The rank's number.
  leader: The address of its leader; empty while it has none.
  voters: The nodes whose replicas vote.
  learners: Those whose replicas only follow.
  inodes: How many it holds.
  requests: The client operations that its current leader has served.
admin.Repair:
  missing_copies: Copies that are still to be made. Each of the three counts is summed over every node that holds the object.
  misplaced_copies: Copies that belong on another node.
  damaged_copies: Copies that failed their checksums.
admin.Restored:
  changes: What was added or reset.
admin.restoreRequest:
  to: Where in the share to put it, if not where it was.
admin.Scrubbed:
  node: The node's ID.
  address: Its address.
  objects: The copies that it read.
  bytes: Their size.
  damaged_copies: Those that it found damaged.
  unmended_copies: Those that remain so.
  error: Why it did not finish.
admin.ShareChange:
  allow: The whole client list. Any field that is missing or null stays as it is.
  add_allow: Entries to add to the list.
  remove_allow: Entries to take off it.
  read_only: &option As in a [share](#share).
  squash: *option
  anon_uid: *option
  anon_gid: *option
  reserved_port: *option
  spread: *option
  class: *option
  layout: *option
  quota_bytes: *option
  quota_files: *option
  trash_seconds: *option
  readers: *option
  writers: *option
  guest: *option
  encrypt: *option
  continuously_available: *option
  time_machine: *option
admin.ShareDetails:
  usage: What it holds.
  commands: How to mount it.
admin.shareRequest:
  name: The share's name.
  change: The options to set.
  with_files: Lets a share be removed although it has files.
admin.ShareUsage:
  name: The share's name.
  bytes: The bytes of its files, as a [quota](shares.md#quotas) counts them.
  files: Their number.
  quota_bytes: Its quota, or zero.
  quota_files: Its quota of files, or zero.
  trash_bytes: The bytes in its trash.
  trash_files: The files in its trash.
admin.Status:
  health: "`ok` if every node is up and all ranks and objects have their full copies; `unavailable` if some files cannot be served; otherwise `degraded`."
  problems: Why it is not `ok`, as sentences.
  cluster: The cluster's ID.
  capacity: The cluster's space.
  copies: How many copies objects get.
  repair: The work that is left on objects.
  etcd: The state of etcd.
  nodes: Every member.
  ranks: Every rank.
  addresses: The floating addresses.
admin.Subtree:
  path: Its top directory, starting with the share.
  inode: That directory's inode.
  rank: The rank that owns it.
  pinned: Whether the balancer leaves it there.
admin.subtreeRequest:
  path: A directory, starting with its share. It need not be UTF-8.
  rank: Where to move it.
  pinned: Whether to pin it or to unpin it.
admin.TrashFilter:
  path: Picks what was deleted at or below it. It starts with its share.
admin.ViewChange:
  place: The directory in the view, starting with the view's name.
  source: The files to add, starting with their share.
bench.Result:
  workload: Its name, which ends in the number of clients.
  rate: What it achieved.
  unit: "`op/s`, `entry/s` or `MiB/s`."
  p50_ms: The median time of one operation.
  p99_ms: The 99th percentile.
  p999_ms: The 99.9th percentile.
coordination.Backup:
  nasd_backup: The version of the backup's format.
  made: When it was taken.
  state: The configuration, with the cluster's secret.
coordination.Move:
  serial: Its place in the history.
  time: When it was made.
  paths: The subtrees that moved.
  from: The rank that had them.
  to: The rank that they went to.
  inodes: Their size.
  frozen_ms: How long changes to them were held back.
  reason: Why they moved.
coordination.Snapshot:
  revision: The revision of etcd at which the keys were read.
  keys: The cluster's keys in etcd, and their values.
doctor.Finding:
  result: "`ok`, `warning` or `failed`."
  check: What was checked.
  subject: The node, address or share, or the cluster.
  detail: What was found.
  fix: What to do about it.
importer.Failure:
  path: The file that was left out.
  reason: Why.
importer.Result:
  copied_files: The files that were copied and verified.
  copied_bytes: Their size.
  unchanged_files: Those that were there already.
  directories: The directories that were walked.
  failed_files: The files that were left out.
  failures: The first 10,000 of those.
installed.Verdict:
  version: The program's release.
  ok: Whether a start would succeed.
  warnings: What would not stop it, and is worth knowing.
  newest_format: The newest format that the program handles.
main.listed:
  name: Its name in the directory.
  mode: Its type and permissions, as `ls -l` shows them.
  size: Its bytes.
  uid: Its owner.
  gid: Its group.
  modified: When it was last written.
  target: A symlink's target.
main.simulated:
  policy: "`wlfru`, `lat` or `lru`."
  hit_ratio: The share of accesses that hit.
  mean_cost: The mean cost of an access.
main.tallied:
  bytes: The size of the tree's files.
  files: Their number.
  directories: The number of its directories.
main.view:
  name: The view's name.
  sources: The shares whose files it has.
share.Options:
  allow: The client list.
  read_only: Whether changes are refused.
  squash: "Whose NFS calls act as the anonymous user: `root`, `all` or `none`."
  anon_uid: The anonymous user.
  anon_gid: The anonymous group.
  class: "`high`, `normal` or `low`."
  layout: "`striped` or `together`."
  quota_bytes: The quota, or zero.
  quota_files: The quota of files, or zero.
  trash_seconds: How long deleted files are kept, or zero.
  readers: The SMB users and @groups who may only read.
  writers: Those who may write. Once either list has a name, no other SMB user has access.
  guest: Whether SMB clients are admitted without a login.
  encrypt: Whether SMB clients must encrypt.
  time_machine: Whether it is offered to Time Machine.
share.Share:
  id: The share's number.
  name: Its name.
  root: The inode of its top directory.
tuning.Setting:
  name: What `nasd tune` calls it.
  value: Its value now.
  default: Its default.
  meaning: What it sets.
upgrade.Status:
  state: "`none`, `blocked`, `ready` or `running`."
