package main

import (
	"fmt"
	"strings"

	"github.com/nasd-project/nasd/ops/admin"
)

// tooOldToUpgrade explains the status of a node of format 1. That says nothing of formats, so the operator is shown the releases.
func tooOldToUpgrade(status admin.Status) error {
	var releases []string
	for _, n := range status.Nodes {
		releases = append(releases, fmt.Sprintf("node %d %s", n.ID, choose(n.Up, "runs "+n.Version, "is down")))
	}
	return fmt.Errorf("this node is too old, as its nasd handles only format 1 (%s); "+
		"install the new release on every node, and run `nasd node restart --all`", strings.Join(releases, ", "))
}
