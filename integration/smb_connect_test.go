package integration

import (
	"bytes"
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/hirochachacha/go-smb2"

	"github.com/nasd-project/nasd/integration/internal/nfs3"
	"github.com/nasd-project/nasd/integration/internal/rig"
	"github.com/nasd-project/nasd/integration/internal/smb3"
	"github.com/nasd-project/nasd/nasd/node"
	"github.com/nasd-project/nasd/ops/admin"
)

var answers = rig.Answers

// drive is an SMB client whose calls must succeed.
type drive struct {
	*smb3.Conn
	t *testing.T
}

func (d drive) do(r smb3.Request) smb3.Reply {
	d.t.Helper()
	return answers(d.t, 0, d.Call(r))
}

func (d drive) fails(want smb3.Status, r smb3.Request) {
	d.t.Helper()
	answers(d.t, want, d.Call(r))
}

func (d drive) open(c smb3.Create) smb3.File {
	d.t.Helper()
	c.Disposition = cmp.Or(c.Disposition, smb3.OpenOrMake)
	return d.do(c.Request()).File()
}

func (d drive) put(name, text string) {
	d.t.Helper()
	f := d.open(smb3.Create{Name: name, Disposition: smb3.Overwrite})
	d.do(f.Write(0, []byte(text)))
	d.do(f.Close())
}

func (d drive) get(name string) string {
	d.t.Helper()
	f := d.open(smb3.Create{Name: name, Access: smb3.Read, Disposition: smb3.Open})
	defer d.Call(f.Close())
	return string(d.do(f.Read(0, 1<<16)).Data())
}

func opening(name string, access uint32) smb3.Request {
	return smb3.Create{Name: name, Access: access, Disposition: smb3.Open}.Request()
}

// mapped starts a node for one parallel test, with its share mapped by alice and mounted by root.
func mapped(t *testing.T) (*rig.Node, drive, nfs3.Client) {
	t.Helper()
	n, c := mounted(t)
	n.AddUser("alice", 1001)
	return n, drive{n.Map("alice", "data"), t}, c
}

func TestWindowsMayOpenWithSMB1ButNotStayThere(t *testing.T) {
	n, _, _ := mapped(t)
	offer := func(dialects string) (*smb3.Conn, smb3.Reply) {
		c := smb3.Dial(t, n.SMBAddress())
		c.SendFrame(smb3.Body("\xffSMB\x72").Put([28]byte{}, uint16(len(dialects)), []byte(dialects)))
		c.Next++
		return c, c.Last(0)
	}
	c, r := offer("\x02NT LM 0.12\x00\x02SMB 2.002\x00\x02SMB 2.???\x00")
	rig.Equal(t, "the dialect", answers(t, 0, r).Body.U16(4), 0x2ff)
	rig.Equal(t, "the security mode", answers(t, 0, c.Negotiate(0x210)).Body.U16(2), 3)
	rig.LogIn(t, c, smb3.Login{User: "alice"}, "DATA")
	_, r = offer("\x02NT LM 0.12\x00")
	answers(t, smb3.Disconnected, r)
}

func TestAStockClientWorksInEveryDialectSignedAndEncrypted(t *testing.T) {
	n, _, c := mapped(t)
	n.AddShare("sealed", admin.ShareChange{Encrypt: new(true)})
	data := rig.Noise(1, 3<<20+5)
	for _, dialect := range []uint16{0x202, 0x210, 0x300, 0x302, 0x311} {
		conn := smb3.Dial(t, n.SMBAddress()).Conn
		dialer := smb2.Dialer{Negotiator: smb2.Negotiator{SpecifiedDialect: dialect, RequireMessageSigning: true}, Initiator: &smb2.NTLMInitiator{User: "alice", Password: rig.Password}}
		session, err := dialer.Dial(conn)
		rig.Check(t, err)
		names, err := session.ListSharenames()
		rig.Equal(t, "the shares", fmt.Sprint(names, err), "[data sealed IPC$] <nil>")
		for _, name := range names[:2] {
			share, err := session.Mount(name)
			if name == "sealed" && dialect < 0x300 {
				rig.Equal(t, "the refusal", err != nil, true)
				continue
			}
			rig.Check(t, err)
			rig.Check(t, cmp.Or(share.MkdirAll(`a\b`, 0o777), share.WriteFile(`a\b\new`, data, 0o666), share.Rename(`A\B\NEW`, fmt.Sprint(dialect))))
			got, err := share.ReadFile(fmt.Sprint(dialect))
			rig.Equal(t, "the data's being whole", bytes.Equal(got, data), true)
			rig.Check(t, cmp.Or(err, share.RemoveAll("a")))
		}
		holds(t, c, ok(t, c.Lookup(c.Root, fmt.Sprint(dialect))).Handle, data)
	}
	answers(t, smb3.AccessDenied, n.Map("alice", "data").Connect("sealed"))
}

func TestLoginsAreCheckedAndABadOneNeverBecomesAGuest(t *testing.T) {
	n, _, _ := mapped(t)
	attempt := func(want smb3.Status, login smb3.Login) *smb3.Conn {
		t.Helper()
		c := n.Negotiated()
		challenge, last := c.Login(login)
		const strongAndSigned = 1<<31 | 1<<29 | 1<<4
		rig.Equal(t, "the challenge's flags", challenge.U32(20)&strongAndSigned, strongAndSigned)
		answers(t, want, last)
		return c
	}
	attempt(0, smb3.Login{User: "ALICE", Domain: "anything", Password: rig.Password, MIC: true})
	attempt(0, smb3.Login{User: "alice@example.com", Password: rig.Password})
	attempt(smb3.LogonFailure, smb3.Login{})
	n.AddShare("public", admin.ShareChange{Guest: new(true), Writers: []string{"alice"}})
	guest := drive{attempt(0, smb3.Login{User: "Guest"}), t}
	answers(t, smb3.AccessDenied, guest.Connect("data"))
	answers(t, 0, guest.Connect("public"))
	guest.open(smb3.Create{Access: smb3.Read})
	guest.fails(smb3.AccessDenied, smb3.Create{Name: "f", Disposition: smb3.Make}.Request())

	began := time.Now()
	attempt(smb3.LogonFailure, smb3.Login{User: "alice", Password: rig.Password, MIC: true, Tamper: func(token []byte) { token[60] ^= 0x10 }})
	attempt(smb3.LogonFailure, smb3.Login{User: "alice", Password: "wrong"})
	attempt(smb3.LogonFailure, smb3.Login{User: "nobody", Password: rig.Password})
	attempt(0, smb3.Login{User: "alice", Password: rig.Password})
	if took := time.Since(began); took < 700*time.Millisecond {
		t.Errorf("three failures slowed the next logins by only %v", took)
	}
}

func TestABadMessageGetsItsStatusOrLosesItsConnection(t *testing.T) {
	n, d, _ := mapped(t)
	d.put("f", "text")
	for want, spoils := range map[smb3.Status][]func(c *smb3.Conn, frame smb3.Body) smb3.Body{
		smb3.AccessDenied: {
			func(_ *smb3.Conn, frame smb3.Body) smb3.Body { frame[120]++; return frame },
			func(_ *smb3.Conn, frame smb3.Body) smb3.Body { frame[16] &^= 8; return frame },
		},
		smb3.Disconnected: {
			func(c *smb3.Conn, frame smb3.Body) smb3.Body { c.SendFrame(frame); c.Last(c.Next - 1); return frame },
			func(_ *smb3.Conn, frame smb3.Body) smb3.Body { frame[30]++; return frame },
			func(_ *smb3.Conn, frame smb3.Body) smb3.Body { frame[20] = 7; return frame },
			func(_ *smb3.Conn, frame smb3.Body) smb3.Body { frame[0] = 0xfd; return frame },
			func(_ *smb3.Conn, frame smb3.Body) smb3.Body { return frame[:40] },
			func(_ *smb3.Conn, frame smb3.Body) smb3.Body { return append(frame, make([]byte, 2<<20)...) },
		},
	} {
		for _, spoil := range spoils {
			c := n.Map("alice", "data")
			c.SendFrame(spoil(c, c.Encode(opening("f", 0))))
			answers(t, want, c.Last(c.Next-1))
		}
	}
	stranger := n.Negotiated()
	stranger.SendFrame(append(stranger.Encode(smb3.Request{Command: 13, Body: smb3.Body{4, 0, 0, 0}}), make([]byte, 100<<10)...))
	answers(t, smb3.Disconnected, stranger.Last(1))
	d.fails(smb3.PathSyntaxBad, opening(`x\..\..\f`, 0))
	d.fails(smb3.InvalidParameter, d.open(smb3.Create{Name: "f"}).Read(0, 1<<17))
}

func TestIPCRefusesReferralsValidatesTheDialectAndAnswersEveryPipeCall(t *testing.T) {
	_, d, _ := mapped(t)
	rig.Equal(t, "the share's flags and capabilities", answers(t, 0, d.Connect("ipc$")).Body.U64(4), 0)
	d.fails(smb3.DriverRequired, smb3.File{}.Ioctl(0x60194, smb3.Wide("\x04\\server\\data\x00")))
	pipe := d.open(smb3.Create{Name: "lsarpc"})
	const fault = 3
	for _, kind := range []byte{0, 9, 99} {
		call := smb3.Body{5, 0, kind, 3, 0x10, 0, 0, 0}.Put(uint32(24), uint32(1), uint64(0))
		rig.Equal(t, "the kind of answer", d.do(pipe.Ioctl(0x11c017, call)).Output()[2], fault)
	}
	validate := func(dialect uint16) smb3.Request {
		return smb3.File{}.Ioctl(0x140204, smb3.Body{}.Put(uint32(0x10), d.GUID, uint16(1), uint16(1), dialect))
	}
	rig.Equal(t, "the dialect", d.do(validate(0x302)).Output().U16(22), 0x302)
	d.fails(smb3.Disconnected, validate(0x210))
}

// FuzzSMBRequest sends signed requests with any body, on an open file and an open directory.
func FuzzSMBRequest(f *testing.F) {
	var file smb3.File
	for _, r := range []smb3.Request{
		smb3.Create{Name: `d\f:s`, Disposition: smb3.OpenOrMake, Contexts: map[string]smb3.Body{"RqLs": smb3.Lease(1, 7), "DH2Q": make(smb3.Body, 32), "SecD": everyoneMay(1), "ExtA": {0, 0, 0, 0, 0, 1, 1, 0, 'a', 0, 'b'}}}.Request(),
		file.Close(), file.Flush(), file.Read(0, 10), file.Write(0, []byte("x")), file.Lock(0, 1, smb3.Exclusive|smb3.AtOnce), file.List("<.?", 200), file.Notify(100),
		file.Ioctl(0x940cf, make(smb3.Body, 16)), file.Ioctl(0x1440f2, make(smb3.Body, 56)), file.Query(1, 18, 0), file.Query(1, 15, 0), file.Query(2, 1, 0),
		file.Set(1, 4, 0, make(smb3.Body, 40)), file.Set(1, 10, 0, renameTo("g")), file.Set(3, 0, 4, everyoneMay(1)), smb3.Acknowledge(make(smb3.Body, 44)),
	} {
		f.Add(r.Command, []byte(r.Body), r.Command > 13)
	}
	var panicked atomic.Bool
	n := rig.Start(f, func(c *node.Config) { c.Log = slog.New(slog.NewTextHandler(alarm{&panicked}, nil)) })
	n.AddUser("alice", 1001)
	f.Fuzz(func(t *testing.T, command uint16, body []byte, directory bool) {
		c := smb3.Dial(t, n.SMBAddress())
		c.Negotiate(0x302)
		rig.LogIn(t, c, smb3.Login{User: "alice"}, "data")
		if command%20 > 1 && command%20 != 12 && len(body) < 1<<16 {
			c.First(1 + c.Send(smb3.Create{Name: rand.Text(), Disposition: smb3.Make, Options: smb3.DeleteOnClose | map[bool]uint32{true: smb3.Directory}[directory]}.Request(),
				smb3.Request{Command: command % 20, Body: body, Flags: smb3.Related}))
		}
		rig.Equal(t, "a panic", panicked.Load(), false)
	})
}

// alarm is a log that notes errors.
type alarm struct{ raised *atomic.Bool }

func (a alarm) Write(line []byte) (int, error) {
	if bytes.Contains(line, []byte("panicked")) {
		a.raised.Store(true)
		return os.Stderr.Write(line)
	}
	return len(line), nil
}

// FuzzSMBStream sends any frames before a login, on a connection that may have negotiated.
func FuzzSMBStream(f *testing.F) {
	var c smb3.Conn
	contexts := smb3.Body{}.Put(uint16(36), uint16(1), uint32(1), uint32(0x7f), [16]byte{1}, uint32(104), uint32(2), uint32(0x311),
		[]uint16{1, 8, 0, 0, 1, 2, 1, 0}, []uint16{2, 6, 0, 0, 2, 2, 1, 0})
	f.Add(false, []byte(c.Encode(smb3.Request{Body: contexts})))
	f.Add(false, []byte("\xffSMBr"+strings.Repeat("\x00", 28)+"\x16\x00\x02SMB 2.002\x00\x02SMB 2.???\x00"))
	f.Add(true, []byte(c.Encode(smb3.Request{Command: 1, Body: smb3.Body{}.Put(uint32(25), uint64(0), uint16(88), uint16(32), uint64(0), []byte("NTLMSSP\x00\x01"), [23]byte{})},
		smb3.Request{Command: 13, Body: smb3.Body{4, 0, 0, 0}})))
	f.Add(true, []byte("\xfdSMB"+strings.Repeat("\x00", 120)))
	var panicked atomic.Bool
	n := rig.Start(f, func(c *node.Config) { c.Log = slog.New(slog.NewTextHandler(alarm{&panicked}, nil)) })
	f.Fuzz(func(t *testing.T, negotiated bool, frame []byte) {
		c := smb3.Dial(t, n.SMBAddress())
		if negotiated {
			rig.Answers(t, 0, c.Negotiate(0x302))
		}
		c.SendFrame(frame)
		socket := c.Conn.(*net.TCPConn)
		_, _, _ = socket.CloseWrite(), socket.SetLinger(0), socket.SetReadDeadline(time.Now().Add(time.Minute)) // The server may have hung up first.
		if _, err := io.ReadAll(socket); errors.Is(err, os.ErrDeadlineExceeded) {
			t.Fatal("the server kept the connection")
		}
		rig.Equal(t, "a panic", panicked.Load(), false)
	})
}
