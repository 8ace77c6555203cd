//go:build upgrade

package upgrade

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/nasd-project/nasd/integration/internal/rig"
	"github.com/nasd-project/nasd/integration/internal/smb3"
)

// ioSize is the most that a request of one credit may carry.
const ioSize = 64 << 10

// drive is a mapped share that reconnects, as the same client, when its head goes away.
type drive struct {
	server      netip.AddrPort
	user, share string
	guid        [16]byte
	conn        *smb3.Conn // nil while it is disconnected
	session     uint64     // the last that it had
}

func newDrive(t *testing.T, head netip.Addr, user, share string) *drive {
	d := &drive{server: netip.AddrPortFrom(head, rig.SMBPort), user: user, share: share}
	_, _ = rand.Read(d.guid[:])
	t.Cleanup(d.hangUp)
	return d
}

// retry runs do, from its start each time that the connection breaks.
func (d *drive) retry(do func() error) error {
	deadline := time.Now().Add(time.Minute)
	for {
		err := d.connect()
		if err == nil {
			err = do()
		}
		if !errors.Is(err, smb3.Disconnected) || time.Now().After(deadline) {
			return err
		}
		d.hangUp()
		time.Sleep(pace)
	}
}

func (d *drive) connect() error {
	if d.conn != nil {
		return nil
	}
	socket, err := net.Dial("tcp", d.server.String())
	if err != nil {
		return errors.Join(smb3.Disconnected, err)
	}
	d.conn = smb3.Over(socket)
	d.conn.GUID = d.guid
	if r := d.conn.Negotiate(0x302); r.Status != 0 {
		return fmt.Errorf("negotiate: %w", r.Status)
	}
	if _, r := d.conn.Login(smb3.Login{User: d.user, Password: rig.Password, Previous: d.session}); r.Status != 0 {
		return fmt.Errorf("log in: %w", r.Status)
	}
	d.session = d.conn.Session
	if r := d.conn.Connect(d.share); r.Status != 0 {
		return fmt.Errorf("connect to %s: %w", d.share, r.Status)
	}
	return nil
}

func (d *drive) hangUp() {
	if d.conn != nil {
		_ = d.conn.Close()
		d.conn = nil
	}
}

func (d *drive) call(request smb3.Request) (smb3.Reply, error) {
	r := d.conn.Call(request)
	if r.Status != 0 {
		return r, fmt.Errorf("command %d: %w", request.Command, r.Status)
	}
	return r, nil
}

// with opens a file, uses it and closes it.
func (d *drive) with(create smb3.Create, use func(smb3.File) error) error {
	return d.retry(func() error {
		opened, err := d.call(create.Request())
		if err != nil {
			return err
		}
		if err := use(opened.File()); err != nil {
			return err
		}
		_, err = d.call(opened.File().Close())
		return err
	})
}

func (d *drive) put(name string, data []byte) error {
	return d.with(smb3.Create{Name: name, Disposition: smb3.Overwrite}, func(file smb3.File) error {
		for offset := 0; offset < len(data); offset += ioSize {
			if _, err := d.call(file.Write(uint64(offset), data[offset:min(offset+ioSize, len(data))])); err != nil {
				return err
			}
		}
		_, err := d.call(file.Flush())
		return err
	})
}

func (d *drive) get(name string) (data []byte, err error) {
	err = d.with(smb3.Create{Name: name, Access: smb3.Read, Disposition: smb3.Open}, func(file smb3.File) error {
		data = nil
		for {
			r, err := d.call(file.Read(uint64(len(data)), ioSize))
			if errors.Is(err, smb3.EndOfFile) {
				return nil
			}
			if err != nil {
				return err
			}
			data = append(data, r.Data()...)
		}
	})
	return data, err
}

// handleHolder keeps one persistent handle, and a lock under it, from the start of the test to its end.
// So each program has to take up the claims that the other made.
type handleHolder struct {
	drive   *drive
	file    smb3.File
	openOn  *smb3.Conn // the connection on which the handle was last opened or resumed
	written int
}

const heldFile = "disk"

var createGUID = [16]byte{1}

func newHandleHolder(t *testing.T, head netip.Addr) *handleHolder {
	t.Helper()
	const persistent uint32 = 2
	h := &handleHolder{drive: newDrive(t, head, loadUser, persistentShare)}
	rig.Check(t, h.drive.connect())
	rig.Check(t, h.open("DH2Q", smb3.Body{}.Put(uint32(0), persistent, uint64(0), createGUID)))
	_, err := h.drive.call(h.file.Lock(0, ioSize, smb3.Exclusive|smb3.AtOnce))
	rig.Check(t, err)
	return h
}

func (h *handleHolder) open(context string, body smb3.Body) error {
	create := smb3.Create{Name: heldFile, Disposition: smb3.OpenOrMake, Contexts: map[string]smb3.Body{context: body}}
	r, err := h.drive.call(create.Request())
	if err != nil {
		return fmt.Errorf("open with %s: %w", context, err)
	}
	h.file = r.File()
	h.openOn = h.drive.conn
	return nil
}

// call resumes the handle first, if the connection is a new one.
func (h *handleHolder) call(request func(smb3.File) smb3.Request) (r smb3.Reply, err error) {
	err = h.drive.retry(func() error {
		if h.openOn != h.drive.conn {
			if err := h.open("DH2C", smb3.Body{}.Put(h.file, createGUID, uint32(0))); err != nil {
				return err
			}
		}
		r, err = h.drive.call(request(h.file))
		return err
	})
	return r, err
}

func (h *handleHolder) block() []byte { return rig.Noise(uint64(h.written), 8<<10) }

func (h *handleHolder) step() error {
	if h.written > 0 {
		if err := h.compare(); err != nil {
			return err
		}
	}
	h.written++
	_, err := h.call(func(file smb3.File) smb3.Request { return file.Write(0, h.block()) })
	return err
}

func (h *handleHolder) compare() error {
	r, err := h.call(func(file smb3.File) smb3.Request { return file.Read(0, ioSize) })
	if err == nil && !bytes.Equal(r.Data(), h.block()) {
		return errors.New("the file lacks the last write")
	}
	return err
}

// verify also shows that the lock has lasted, since it keeps out a second open.
func (h *handleHolder) verify() error {
	if err := h.compare(); err != nil {
		return err
	}
	if _, err := h.drive.get(heldFile); !errors.Is(err, smb3.LockConflict) {
		return errors.Join(errors.New("the lock does not keep out a reader"), err)
	}
	return nil
}
