package admin

import (
	"fmt"
	"strings"

	"github.com/nasd-project/nasd/coordination/id"
)

// Nodes of format 1 have neither the route nor the mesh method that checks a restart, and say so only in words.

func lacksRoute(err error) bool { return err != nil && err.Error() == "404 page not found" }

func lacksRestartCheck(err error, node id.Node) bool {
	return err != nil && strings.HasPrefix(err.Error(), fmt.Sprintf("node %d does not serve ", node))
}
