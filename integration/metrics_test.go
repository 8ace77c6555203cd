package integration

import (
	"context"
	"io"
	"net"
	"net/http"
	"path/filepath"
	"testing"

	"github.com/nasd-project/nasd/integration/internal/rig"
)

func TestTheAdminSocketServesMetrics(t *testing.T) {
	n, c := mounted(t)
	newFile(t, c, "f", rig.Noise(1, 100_000))
	transport := &http.Transport{DisableKeepAlives: true, DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, "unix", filepath.Join(n.Config.DataDir, "run", "admin.sock"))
	}}
	response, err := (&http.Client{Transport: transport}).Get("http://nasd/metrics")
	rig.Check(t, err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	rig.Check(t, err)
	says(t, string(text), `nasd_scheduler_bytes_total{purpose="normal"} 100000`, "nasd_cache_bytes ", "nasd_replication_backlog 0")
}
