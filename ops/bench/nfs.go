package bench

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/url"
	"slices"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/nasd-project/nasd/exports/nfs/remote"
	"github.com/nasd-project/nasd/exports/vfs"
	"github.com/nasd-project/nasd/ops/internal/reach"
)

// nfsRun works in a directory of its own.
type nfsRun struct {
	*run
	*remote.Client
	top remote.Handle
}

func (r *run) nfs(u *url.URL) error {
	client, err := reach.NFS(r.ctx, u)
	if err != nil {
		return err
	}
	defer client.Close()
	n := nfsRun{run: r, Client: client}
	name := topName()
	n.top = n.create(client.Root, name, vfs.Directory)
	if r.err != nil {
		return r.err
	}
	n.names()
	n.largeFile()
	if !r.Keep {
		r.keepError(n.removeAll(context.WithoutCancel(r.ctx), client.Root, remote.Entry{Name: name}))
	}
	return r.err
}

func (n nfsRun) create(dir remote.Handle, name string, kind vfs.Type) (made remote.Handle) {
	if n.err == nil {
		made, n.err = n.Create(n.ctx, dir, name, kind, 0o755)
	}
	return made
}

// oneAndMany are the numbers of workers of a workload that shows both latency and throughput.
func (n nfsRun) oneAndMany() []int { return slices.Compact([]int{1, n.Clients}) }

func (n nfsRun) names() {
	dirs := make([]remote.Handle, n.Clients)
	for i := range dirs {
		dirs[i] = n.create(n.top, fmt.Sprint(i), vfs.Directory)
	}
	for _, workers := range n.oneAndMany() {
		n.timed("nfs-getattr", workers, func(worker, _ int) error {
			_, err := n.GetAttr(n.ctx, dirs[worker])
			return err
		})
	}
	flat := n.create(n.top, "flat", vfs.Directory)
	files := n.timed("nfs-create", n.Clients, func(_, i int) error {
		_, err := n.Create(n.ctx, flat, fmt.Sprint("f", i), vfs.Regular, 0o644)
		return err
	})
	n.timed("nfs-lookup", n.Clients, func(_, _ int) error {
		_, err := n.Lookup(n.ctx, flat, fmt.Sprint("f", rand.IntN(files/2+1)))
		return err
	})
	n.list("nfs-list", files, func() (found int, _ error) {
		for _, err := range n.List(n.ctx, flat) {
			if err != nil {
				return 0, err
			}
			found++
		}
		return found, nil
	})
	smallFiles := func(kib, workers int) {
		n.timed(fmt.Sprintf("nfs-file-%dk", kib), workers, func(worker, i int) error {
			file, err := n.Create(n.ctx, dirs[worker], fmt.Sprint(kib, "-", workers, "-", i), vfs.Regular, 0o644)
			if err == nil {
				_, err = n.Write(n.ctx, file, 0, n.block(i)[:kib<<10], true)
			}
			return err
		})
	}
	for _, workers := range n.oneAndMany() {
		smallFiles(4, workers)
	}
	smallFiles(200, n.Clients)
}

func (n nfsRun) largeFile() {
	big := n.create(n.top, "big", vfs.Regular)
	depth := min(n.Clients, streamDepth)
	// A write verifier that changes means that the server may have lost unstable writes.
	var first atomic.Uint64
	unchanged := func(v remote.Verifier, err error) error {
		first.CompareAndSwap(0, uint64(v))
		if err == nil && first.Load() != uint64(v) {
			return errors.New("the server has restarted")
		}
		return err
	}
	n.measure(workload{
		name:    "nfs-write",
		unit:    MiB,
		workers: depth,
		count:   n.MiB,
		do:      func(_, i int) error { return unchanged(n.Write(n.ctx, big, uint64(i)*mib, n.block(i), false)) },
		finish:  func() error { return unchanged(n.Commit(n.ctx, big)) },
	})
	buf := make([]byte, max(depth*mib, n.Clients*page))
	read := func(worker int, offset uint64, want []byte) error {
		into := buf[worker*len(want):][:len(want)]
		got, err := n.Read(n.ctx, big, offset, into)
		return checkRead(into[:got], want, err)
	}
	readAll := func(name string) {
		n.measure(workload{
			name:    name,
			unit:    MiB,
			workers: depth,
			count:   n.MiB,
			do:      func(worker, i int) error { return read(worker, uint64(i)*mib, n.block(i)) },
		})
	}
	readAll("nfs-read")
	anyPage := func() (offset uint64, data []byte) {
		i := rand.IntN(n.MiB)
		at := rand.IntN(mib/page) * page
		return uint64(i*mib + at), n.block(i)[at:][:page]
	}
	n.timed("nfs-random-read", n.Clients, func(worker, _ int) error {
		offset, want := anyPage()
		return read(worker, offset, want)
	})
	if n.Chill != nil {
		n.keepError(n.Chill())
		readAll("nfs-read-cold")
	}
	n.timed("nfs-random-write", n.Clients, func(_, _ int) error {
		offset, data := anyPage()
		_, err := n.Write(n.ctx, big, offset, data, true)
		return err
	})
}

func (n nfsRun) removeAll(ctx context.Context, dir remote.Handle, e remote.Entry) (err error) {
	if e.Handle == "" || !e.Attr.Known() {
		e, err = n.Lookup(ctx, dir, e.Name)
		if err != nil {
			return err
		}
	}
	if e.Attr.Type == vfs.Directory {
		var children []remote.Entry // Not every server's cookies outlast a removal.
		for child, err := range n.List(ctx, e.Handle) {
			if err != nil {
				return err
			}
			children = append(children, child)
		}
		var removals errgroup.Group
		removals.SetLimit(streamDepth)
		for _, child := range children {
			removals.Go(func() error { return n.removeAll(ctx, e.Handle, child) })
		}
		if err := removals.Wait(); err != nil {
			return err
		}
	}
	return n.Remove(ctx, dir, e.Name, e.Attr.Type)
}
