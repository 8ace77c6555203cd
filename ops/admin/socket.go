package admin

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
)

// The socket is in a directory that only the node's user can enter, which is
// all the authentication that it has.
const socketDir = "run"

// atSocket calls use with a name for the socket. It goes through the open
// directory, because a socket's own path may be only 107 bytes long.
func atSocket[T any](dataDir string, use func(name string) (T, error)) (result T, err error) {
	dir, err := os.Open(filepath.Join(dataDir, socketDir))
	if err != nil {
		return result, err
	}
	defer dir.Close()
	return use(fmt.Sprintf("/proc/self/fd/%d/admin.sock", dir.Fd()))
}

// Listen opens the admin socket of a data directory that the caller has locked.
func Listen(dataDir string) (net.Listener, error) {
	dir := filepath.Join(dataDir, socketDir)
	if err := errors.Join(os.MkdirAll(dir, 0o700), os.Chmod(dir, 0o700)); err != nil {
		return nil, err
	}
	return atSocket(dataDir, func(name string) (net.Listener, error) {
		if err := os.Remove(name); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return nil, err
		}
		listener, err := net.ListenUnix("unix", &net.UnixAddr{Name: name})
		if err != nil {
			return nil, err
		}
		listener.SetUnlinkOnClose(false) // The descriptor in the name will be another file's by then.
		return listener, nil
	})
}

func dial(ctx context.Context, dataDir string) (net.Conn, error) {
	conn, err := atSocket(dataDir, func(name string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, "unix", name)
	})
	switch {
	case errors.Is(err, fs.ErrPermission):
		return nil, fmt.Errorf("%s belongs to another user; run this as the user that runs nasd", dataDir)
	case err != nil:
		return nil, fmt.Errorf("no nasd is running on %s; start one with `nasd up`, or name its directory with --data", dataDir)
	}
	return conn, nil
}
