package bench

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/url"
	"path"

	"github.com/cloudsoda/go-smb2"

	"github.com/nasd-project/nasd/ops/internal/reach"
)

func (r *run) smb(u *url.URL) error {
	if err := reach.AskPassword(u, r.Password); err != nil {
		return err
	}
	var dir string
	shares := make([]*smb2.Share, (r.Clients+3)/4)
	for i := range shares {
		drive, err := reach.SMB(r.ctx, u)
		if err != nil {
			return err
		}
		defer drive.Close()
		shares[i] = drive.Share.WithContext(context.WithoutCancel(r.ctx))
		dir = drive.Dir
	}
	top := path.Join(dir, topName())
	if err := shares[0].Mkdir(top, 0o777); err != nil {
		return err
	}
	r.smbNames(shares, top)
	if r.err == nil {
		r.smbLargeFile(shares[0], top+"/big")
	}
	if !r.Keep {
		r.keepError(shares[0].RemoveAll(top))
	}
	return r.err
}

func (r *run) smbNames(shares []*smb2.Share, top string) {
	name := func(i int) string { return fmt.Sprint(top, "/f", i) }
	files := r.timed("smb-file-4k", len(shares), func(worker, i int) error {
		file, err := shares[worker].Create(name(i))
		if err != nil {
			return err
		}
		_, err = file.Write(r.block(i)[:page])
		return errors.Join(err, file.Sync(), file.Close())
	})
	r.timed("smb-stat", len(shares), func(worker, _ int) error {
		_, err := shares[worker].Stat(name(rand.IntN(files/2 + 1)))
		return err
	})
	r.list("smb-list", files, func() (int, error) {
		entries, err := shares[0].ReadDir(top)
		return len(entries), err
	})
}

func (r *run) smbLargeFile(share *smb2.Share, name string) {
	big, err := share.Create(name)
	if err != nil {
		r.keepError(err)
		return
	}
	r.measure(workload{
		name:    "smb-write",
		unit:    MiB,
		workers: 1,
		count:   r.MiB,
		finish:  big.Sync,
		do: func(_, i int) error {
			_, err := big.Write(r.block(i))
			return err
		},
	})
	buf := make([]byte, mib)
	r.measure(workload{
		name:    "smb-read",
		unit:    MiB,
		workers: 1,
		count:   r.MiB,
		do: func(_, i int) error {
			n, err := big.ReadAt(buf, int64(i)*mib)
			return checkRead(buf[:max(n, 0)], r.block(i), err)
		},
	})
	r.keepError(big.Close())
}
