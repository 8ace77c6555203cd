package smb

import "github.com/nasd-project/nasd/exports/smb/internal/packet"

const (
	maxCredits = 8192
	// availableCredits are 16 MiB, which a client can send in the time that a connection lingers.
	availableCredits = 256
)

// credits is the window of message IDs that a client may use, each once (MS-SMB2, section 3.3.1.1).
type credits struct {
	// start is the lowest that is unused, and end the first that has not been granted.
	start, end packet.MessageID
	// held counts the IDs that are granted and not yet used, and limit bounds that.
	limit, held packet.MessageID
	used        [maxCredits / 64]uint64
}

func newCredits() credits { return credits{end: 1, held: 1, limit: maxCredits} }

func (c *credits) bit(id packet.MessageID) (word *uint64, mask uint64) {
	return &c.used[id%maxCredits/64], 1 << (id % 64)
}

// spend reports whether a run of IDs was the client's to use.
func (c *credits) spend(first packet.MessageID, count uint16) bool {
	if first < c.start || first > c.end || c.end-first < packet.MessageID(count) {
		return false
	}
	for id := range packet.MessageID(count) {
		word, mask := c.bit(first + id)
		if *word&mask != 0 {
			return false
		}
		*word |= mask
		c.held--
	}
	for c.start < c.end {
		word, mask := c.bit(c.start)
		if *word&mask == 0 {
			break
		}
		*word &^= mask
		c.start++
	}
	return true
}

// grant gives as many more as the window has room for.
func (c *credits) grant(wanted uint16) uint16 {
	granted := min(packet.MessageID(wanted), maxCredits-(c.end-c.start), c.limit-min(c.limit, c.held))
	c.end += granted
	c.held += granted
	return uint16(granted)
}
