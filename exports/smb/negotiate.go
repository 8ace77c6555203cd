package smb

import (
	"bytes"
	"crypto/rand"
	"slices"

	"github.com/nasd-project/nasd/exports/smb/internal/packet"
	"github.com/nasd-project/nasd/exports/smb/internal/secure"
)

// The capabilities of a server, and of a client.
const (
	capLeasing      = 1 << 1
	capLargeMTU     = 1 << 2
	capMultiChannel = 1 << 3
	capPersistent   = 1 << 4
	capEncryption   = 1 << 6
)

const signingEnabled, signingRequired = 1, 2

// The negotiate contexts.
const contextPreauth, contextCiphers, contextSigning = 1, 2, 8

// contextPOSIX offers extensions that the server lacks. Linux sends it on every mount.
const contextPOSIX = 0x100

const hashSHA512 = 1

// What the server supports, most preferred first.
var (
	dialects = []packet.Dialect{packet.SMB311, packet.SMB302, packet.SMB300, packet.SMB210, packet.SMB202}
	ciphers  = []secure.Cipher{secure.AES128GCM, secure.AES256GCM, secure.AES128CCM, secure.AES256CCM}
	signings = []secure.Signing{secure.AESGMAC, secure.AESCMAC, secure.HMACSHA256}
)

// terms are what NEGOTIATE has settled.
type terms struct {
	secure.Suite
	preauth      secure.Preauth
	client       clientOffer
	capabilities uint32
	securityMode uint16
	offersPOSIX  bool
}

// clientOffer is what a client says of itself, and repeats under signature to show that nobody changed it.
type clientOffer struct {
	guid         packet.GUID
	capabilities uint32
	securityMode uint16
}

func (t *terms) negotiated() bool { return t.Dialect != 0 && t.Dialect != packet.Wildcard }

func (t *terms) transferLimit() uint32 {
	if t.Dialect == packet.SMB202 {
		return creditSize
	}
	return maxTransfer
}

// transactLimit is the largest buffer that a client may offer for information. The server fills at most maxTransfer of it.
func (t *terms) transactLimit() uint32 {
	return t.transferLimit() << packet.If(t.Dialect > packet.SMB202, 3)
}

func readList[T ~uint16](r *packet.Reader, count uint16) (list []T) {
	for _, unit := range packet.Units(r.Bytes(2 * int(count))) {
		list = append(list, T(unit))
	}
	return list
}

// firstOffered returns the first of the preferred that is offered.
func firstOffered[T comparable](preferred, offered []T) (choice T, found bool) {
	if i := slices.IndexFunc(preferred, func(candidate T) bool { return slices.Contains(offered, candidate) }); i >= 0 {
		return preferred[i], true
	}
	return choice, false
}

func (r *request) negotiate() error {
	in := &r.in
	count := in.U16()
	mode := in.U16()
	in.Skip(2) // Reserved
	client := clientOffer{capabilities: in.U32(), guid: in.GUID(), securityMode: mode}
	contextsAt := in.U32()
	contexts := in.U16()
	in.Skip(2) // Reserved2
	dialect, found := firstOffered(dialects, readList[packet.Dialect](in, count))
	if in.Bad || count == 0 {
		return packet.InvalidParameter
	}
	if !found {
		return packet.NotSupported
	}
	t := r.conn.offerTerms(dialect, client)
	var answers [][]byte
	if dialect == packet.SMB311 {
		var err error
		answers, err = t.readContexts(&packet.Reader{Message: in.Message, At: int(contextsAt)}, contexts)
		if err != nil {
			return err
		}
		t.preauth.Add(in.Message)
		r.reply.beforeSend = r.conn.preauth.Add
	}
	if t.offersPOSIX { // It is Linux, which reads modes out of ACLs.
		r.conn.linux.Store(true)
	}
	r.conn.terms = t
	r.conn.putTerms(&r.out, answers)
	return nil
}

func (c *conn) offerTerms(dialect packet.Dialect, client clientOffer) terms {
	t := terms{Suite: secure.Suite{Dialect: dialect}, client: client, securityMode: signingEnabled}
	if c.server.env.Settings().SMBSigning {
		t.securityMode |= signingRequired
	}
	if dialect > packet.SMB202 {
		t.capabilities = capLeasing | capLargeMTU
	}
	if dialect >= packet.SMB300 {
		t.Signing = secure.AESCMAC
		t.capabilities |= client.capabilities & (capMultiChannel | capPersistent)
		t.capabilities |= c.directoryLeasing(client)
	}
	if dialect >= packet.SMB300 && dialect < packet.SMB311 && client.capabilities&capEncryption != 0 {
		t.Cipher = secure.AES128CCM
		t.capabilities |= capEncryption
	}
	return t
}

// readContexts settles the algorithms of SMB 3.1.1, and returns the contexts that say so.
func (t *terms) readContexts(in *packet.Reader, count uint16) (answers [][]byte, err error) {
	seen := map[uint16]bool{}
	for range count {
		in.Align(8)
		kind := in.U16()
		size := in.U16()
		in.Skip(4) // Reserved
		data := &packet.Reader{Message: in.Bytes(int(size))}
		var body, answer packet.Writer
		listed := data.U16()
		t.offersPOSIX = t.offersPOSIX || kind == contextPOSIX
		switch {
		case kind != contextPreauth && kind != contextCiphers && kind != contextSigning && !in.Bad:
			continue
		case seen[kind] || listed == 0:
			return nil, packet.InvalidParameter
		case kind == contextPreauth:
			data.Skip(2)
			if !slices.Contains(readList[uint16](data, listed), hashSHA512) && !data.Bad {
				return nil, packet.NoPreauthHashOverlap
			}
			salt := make([]byte, 32)
			_, _ = rand.Read(salt) // It never fails.
			body.U16(1, uint16(len(salt)), hashSHA512)
			body.Raw(salt)
		case kind == contextCiphers:
			t.Cipher, _ = firstOffered(ciphers, readList[secure.Cipher](data, listed))
			body.U16(1, uint16(t.Cipher))
		default:
			if signing, found := firstOffered(signings, readList[secure.Signing](data, listed)); found {
				t.Signing = signing
			}
			body.U16(1, uint16(t.Signing))
		}
		seen[kind] = true
		if data.Bad {
			return nil, packet.InvalidParameter
		}
		answer.U16(kind, uint16(body.Len()), 0, 0)
		answers = append(answers, append(answer.Bytes, body.Bytes...))
	}
	if !seen[contextPreauth] {
		return nil, packet.InvalidParameter
	}
	return answers, nil
}

func (c *conn) putTerms(w *packet.Writer, contexts [][]byte) {
	const fixedSize = 64
	hint := c.server.newLogin().Hint()
	w.U16(fixedSize+1, c.securityMode, uint16(c.Dialect), uint16(len(contexts)))
	w.Raw(c.server.guid[:])
	w.U32(c.capabilities, c.transactLimit(), c.transferLimit(), c.transferLimit())
	w.U64(packet.FromTime(c.server.env.Now()), 0)
	w.U16(packet.HeaderSize+fixedSize, uint16(len(hint)))
	w.U32(packet.If(contexts != nil, uint32(packet.HeaderSize+fixedSize+len(hint)+7)&^7))
	w.Raw(hint)
	for _, context := range contexts {
		w.Align(8)
		w.Raw(context)
	}
}

// negotiateSMB1 answers an SMB1 NEGOTIATE that offers SMB2, and drops any other client of SMB1 (section 3.3.5.3).
// It takes no lock for the credits, as no request runs before a dialect is chosen.
func (c *conn) negotiateSMB1(frame []byte) error {
	const commandAt, negotiate = 4, 0x72
	var dialect packet.Dialect
	switch {
	case bytes.Contains(frame, []byte("\x02SMB 2.???\x00")):
		dialect = packet.Wildcard
	case bytes.Contains(frame, []byte("\x02SMB 2.002\x00")):
		dialect = packet.SMB202
	}
	if dialect == 0 || frame[commandAt] != negotiate || c.Dialect != 0 || !c.credits.spend(0, 1) {
		c.server.env.Log.Info("refused a client that speaks only SMB1", "client", c.peer)
		return errProtocol
	}
	c.terms = c.offerTerms(dialect, clientOffer{})
	w := packet.Writer{Bytes: make([]byte, packet.HeaderSize)}
	header := packet.Header{Flags: packet.Response, Credits: c.credits.grant(1)}
	header.Put(w.Bytes)
	c.putTerms(&w, nil)
	c.send(nil, w.Bytes)
	return nil
}

// validateNegotiate drops a client whose NEGOTIATE was tampered with (section 3.3.5.15.12).
func (r *request) validateNegotiate(call *ioctl) error {
	const replySize = 24
	c := r.conn
	in := &call.in
	said := clientOffer{capabilities: in.U32(), guid: in.GUID(), securityMode: in.U16()}
	dialect, _ := firstOffered(dialects, readList[packet.Dialect](in, in.U16()))
	tampered := dialect != c.Dialect || said != c.client && c.Dialect >= packet.SMB300
	// SMB 3.1.1 has its preauthentication hash for this, and forbids the call.
	if in.Bad || tampered || c.Dialect == packet.SMB311 || call.limit < replySize {
		return errProtocol
	}
	call.out.U32(c.capabilities)
	call.out.Raw(r.server.guid[:])
	call.out.U16(c.securityMode, uint16(c.Dialect))
	return nil
}
