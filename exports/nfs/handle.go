package nfs

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/subtle"
	"encoding/binary"

	"github.com/nasd-project/nasd/exports/vfs"
)

// A handle is a version, a share, an inode, and those 16 bytes encrypted under
// the cluster's key. AES on a single block is a MAC for messages of that one
// length. Nothing in a handle depends on a path, a head or a boot.
const (
	handleVersion = 1
	handleSize    = 2 * aes.BlockSize
)

// HandleKey is the cluster's secret for handles.
type HandleKey [32]byte

// handles makes and checks file handles.
type handles struct{ cipher cipher.Block }

func newHandles(key HandleKey) handles {
	block, err := aes.NewCipher(key[:])
	if err != nil {
		panic(err) // The key's length is right by its type.
	}
	return handles{block}
}

func (h handles) append(b []byte, share vfs.ShareID, ino vfs.Inode) []byte {
	b = binary.BigEndian.AppendUint32(b, handleVersion)
	b = binary.BigEndian.AppendUint32(b, uint32(share))
	b = binary.BigEndian.AppendUint64(b, uint64(ino))
	b = append(b, b[len(b)-aes.BlockSize:]...)
	mac := b[len(b)-aes.BlockSize:]
	h.cipher.Encrypt(mac, mac)
	return b
}

// open checks a handle. One with a wrong MAC is stale, which is what a client
// should hear when its server has been replaced by another cluster.
func (h handles) open(handle []byte) (vfs.ShareID, vfs.Inode, error) {
	if len(handle) != handleSize || binary.BigEndian.Uint32(handle) != handleVersion {
		return 0, 0, errBadHandle
	}
	mac := make([]byte, aes.BlockSize)
	h.cipher.Encrypt(mac, handle)
	if subtle.ConstantTimeCompare(mac, handle[aes.BlockSize:]) != 1 {
		return 0, 0, vfs.ErrStale
	}
	share := vfs.ShareID(binary.BigEndian.Uint32(handle[4:]))
	ino := vfs.Inode(binary.BigEndian.Uint64(handle[8:]))
	return share, ino, nil
}
