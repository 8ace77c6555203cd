package integration

import (
	"errors"
	"fmt"
	"strings"
	"syscall"
	"testing"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"

	"github.com/nasd-project/nasd/coordination/disk/disktest"
	"github.com/nasd-project/nasd/exports/guest"
	"github.com/nasd-project/nasd/exports/vfs"
	"github.com/nasd-project/nasd/integration/internal/nfs3"
	"github.com/nasd-project/nasd/integration/internal/rig"
	"github.com/nasd-project/nasd/nasd/node"
	"github.com/nasd-project/nasd/ops/admin"
)

// addLaterOption gives a share an option that only a later release knows, as that release would.
func addLaterOption(t *testing.T, endpoint string, share vfs.ShareID, option string) {
	t.Helper()
	client, err := clientv3.New(clientv3.Config{Endpoints: []string{endpoint}, Logger: zap.NewNop()})
	rig.Check(t, err)
	defer client.Close()
	key := fmt.Sprint("/nasd/state/shares/", share)
	found, err := client.Get(t.Context(), key)
	rig.Check(t, err)
	record := strings.TrimSuffix(string(found.Kvs[0].Value), "}")
	_, err = client.Put(t.Context(), key, fmt.Sprintf("%s,%q:true}", record, option))
	rig.Check(t, err)
}

func TestAShareWithAnUnknownRestrictionIsNotServedEvenToALocalGuest(t *testing.T) {
	t.Parallel()
	endpoint, _ := externalEtcd(t)
	n := rig.Start(t, func(c *node.Config) { c.Etcd.URLs = []string{endpoint} })
	n.AddShare("vault", admin.ShareChange{})
	c := n.Mount("/data")
	exports := func() string {
		const export = 5
		r, err := c.Call(nfs3.Header{Program: nfs3.Mount, Version: 3, Procedure: export}, nil)
		rig.Check(t, err)
		return string(r.Rest)
	}
	says(t, exports(), "/data", "/vault")
	head, err := guest.Join(t.Context(), guest.Config{DataDir: n.Config.DataDir, Log: n.Config.Log})
	rig.Check(t, err)
	defer head.Close(t.Context())
	tree, err := head.Tree("vault")
	rig.Check(t, err)

	addLaterOption(t, endpoint, tree.Share.ID, "retina_scan")
	disktest.Await(t, "the guest has the changed share", func() bool { return !head.Shares().ByName("vault").Enforceable() })

	_, calling := tree.Caller(vfs.Cred{})
	_, opening := head.Tree("vault")
	for _, err := range []error{calling, opening} {
		rig.Equal(t, "the errno", guest.Errno(err), syscall.EACCES)
		says(t, err.Error(), "vault", "retina_scan", "newer nasd")
	}
	if _, err := c.Mount("/vault"); !errors.Is(err, nfs3.ErrAccess) {
		t.Errorf("mounting it: %v", err)
	}
	if listed := exports(); strings.Contains(listed, "/vault") || !strings.Contains(listed, "/data") {
		t.Errorf("the exports are %q", listed)
	}
	_, err = head.Tree("data")
	rig.Check(t, err)
}
