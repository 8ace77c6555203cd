package transfer

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"strings"
	"time"
)

const (
	capabilityScheme = "Nasd "
	capabilityLife   = time.Minute
)

// Key is the cluster's secret for capabilities.
type Key [32]byte

func (k *Key) mac(expires uint64, method, path string) []byte {
	mac := hmac.New(sha256.New, k[:])
	mac.Write(append(binary.BigEndian.AppendUint64(make([]byte, 0, 96), expires), method+" "+path...))
	return mac.Sum(nil)
}

// grant returns the right to one method on one path, for a minute from now.
func (k *Key) grant(method, path string, now time.Time) string {
	expires := uint64(now.Add(capabilityLife).Unix())
	raw := append(binary.BigEndian.AppendUint64(nil, expires), k.mac(expires, method, path)...)
	return capabilityScheme + base64.RawURLEncoding.EncodeToString(raw)
}

func (k *Key) check(capability, method, path string, now time.Time) error {
	text, ok := strings.CutPrefix(capability, capabilityScheme)
	raw, err := base64.RawURLEncoding.Strict().DecodeString(text)
	if !ok || err != nil || len(raw) != 8+sha256.Size {
		return errors.New("the request has no capability")
	}
	expires := binary.BigEndian.Uint64(raw)
	if !hmac.Equal(raw[8:], k.mac(expires, method, path)) {
		return errors.New("the capability is not for this object and operation")
	}
	if left := time.Unix(int64(expires), 0).Sub(now); left < 0 || left > 2*capabilityLife {
		return errors.New("the capability is not valid at this time")
	}
	return nil
}
