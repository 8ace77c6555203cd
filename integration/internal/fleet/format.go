package fleet

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"

	"github.com/nasd-project/nasd/integration/internal/rig"
)

// The types in this file are what scripts read from --json. They are not package admin's, so that a renamed field shows.

// Formats is the part of `nasd status --json` that is about upgrades. A node of format 1 gives none of it.
type Formats struct {
	Health string `json:"health"`
	Format int    `json:"format"`
	Nodes  []struct {
		NewestFormat int `json:"newest_format"`
	} `json:"nodes"`
	Upgrade struct {
		State      string   `json:"state"`
		Format     int      `json:"format"`
		WaitingFor []string `json:"waiting_for"`
	} `json:"upgrade"`
}

// Formats runs `nasd status --json`.
func (n *Node) Formats() Formats {
	n.t.Helper()
	return rig.JSON[Formats](n.t, n.Command("status", "--json"))
}

// checked is the part of `nasd check --json` that is read here.
type checked struct {
	Notes            []string `json:"notes"`
	ReplicasCompared int      `json:"replicas_compared"`
}

// Check fails the test unless `nasd check` passes, has compared the replicas if the
// format allows that, and no replica has ever differed.
func (f *Fleet) Check() {
	f.t.Helper()
	n := f.Nodes[0]
	found := rig.JSON[checked](f.t, n.Command("check", "--json"))
	switch format := n.Formats().Format; format {
	case 0: // Its program knows nothing of digests.
	case 1:
		if found.ReplicasCompared != 0 || !strings.Contains(strings.Join(found.Notes, "\n"), "nasd upgrade") {
			f.t.Errorf("at format 1 the check should say that comparing replicas needs an upgrade: %+v", found)
		}
	default:
		if len(f.Nodes) > 1 && found.ReplicasCompared == 0 {
			f.t.Errorf("at format %d the check compared no replicas: %+v", format, found)
		}
	}
	// The check would pass after a replica that differed had been rebuilt.
	for _, rank := range n.Status().Ranks {
		if len(rank.Divergences) > 0 {
			f.t.Errorf("the replicas of rank %d have differed: %+v", rank.ID, rank.Divergences)
		}
	}
}

// DirectoryFormat returns the format that the node's data directory is marked with.
func (n *Node) DirectoryFormat() int {
	n.t.Helper()
	text, err := os.ReadFile(filepath.Join(n.DataDir, "node.json"))
	rig.Check(n.t, err)
	var identity struct{ Format int }
	rig.Check(n.t, json.Unmarshal(text, &identity))
	return identity.Format
}
