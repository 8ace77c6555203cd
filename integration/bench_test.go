package integration

import (
	"encoding/json"
	"fmt"
	"testing"

	"github.com/nasd-project/nasd/integration/internal/rig"
	"github.com/nasd-project/nasd/ops/bench"
)

func TestTheBenchmarkRunsAndLeavesNothingBehind(t *testing.T) {
	n, c := mounted(t)
	n.AddUser("alice", 1001)
	const brief = "bench --time 20ms --size 3MiB --clients 5 "
	nasd := nasdOn(t, n)
	var results []bench.Result
	rig.Check(t, json.Unmarshal([]byte(rig.Run(t, nasd(brief+"--json"))), &results))
	rig.Equal(t, "the number of workloads", len(results), 17)
	for _, r := range results {
		if r.Median <= 0 || r.P999 < r.P99 || r.P99 < r.Median {
			t.Errorf("%+v", r)
		}
	}
	says(t, rig.Run(t, nasd(brief+fmt.Sprintf("nfs://%v/data?mountport=%d", n.Address(), n.Address().Port()))), "nfs-random-write-5")
	says(t, rig.Run(t, nasd(brief+fmt.Sprintf("smb://alice:%s@%v/data", rig.Password, n.SMBAddress()))), "smb-stat-2")
	rig.Equal(t, "the names left", len(ok(t, c.List(c.Root)).Entries), 0)
	shares, err := n.Admin.Shares(t.Context())
	rig.Check(t, err)
	rig.Equal(t, "the shares left", len(shares), 1)
	failsWith(t, nasd("bench --clients 0"), "--clients")
	failsWith(t, nasd("bench --head 127.9.9.9"), "no such head")
}
