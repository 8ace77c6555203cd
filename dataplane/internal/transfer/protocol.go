// Package transfer moves objects between nodes, over HTTP inside the mesh's TLS:
//
//	PUT    /v1/objects/NAME   the sealed object; with Nasd-Primary, the server copies it on
//	GET    /v1/objects/NAME   a Range of its data, verified
//	DELETE /v1/batches/HASH   a list of names with that SHA-256
//	POST   /v1/batches/HASH   such a list; the answer has a length and the data of each
//
// Each request carries a capability for its method and path, and may name its purpose.
//
// Locking: everything is safe for concurrent use.
package transfer

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"net/http"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/mesh"
	"github.com/nasd-project/nasd/dataplane/object"
)

// Service is the object protocol on the cluster port.
const Service mesh.Service = "objects"

const (
	objectsPath   = "/v1/objects/"
	batchesPath   = "/v1/batches/"
	sizeHeader    = "Nasd-Size"
	primaryHeader = "Nasd-Primary"
	purposeHeader = "Nasd-Purpose"
	rangeFormat   = "bytes=%d-%d"
	maxBatchSize  = 1 << 20
)

// Server is one object server, near or far. It keeps no slice that it is given, unless it shares its buffer.
type Server interface {
	// Put returns once the object is durable there, or for a primary on its required copies.
	Put(ctx context.Context, o object.Sealed, primary bool) error
	// Read returns verified data, and less than len(p) only at the object's end.
	Read(ctx context.Context, name id.Object, offset int, p []byte) (int, error)
	// Delete is durable. An object that is already gone is no error.
	Delete(ctx context.Context, objects []id.Object) error
}

// outcomes are the errors that keep their kind across the network. Any other is ErrFailed.
var outcomes = []struct {
	err    error
	status int
}{
	{object.ErrUnavailable, http.StatusServiceUnavailable},
	{object.ErrBusy, http.StatusTooManyRequests},
	{object.ErrNoSpace, http.StatusInsufficientStorage},
	{object.ErrNotFound, http.StatusGone},
	{object.ErrCorrupt, http.StatusUnprocessableEntity},
}

func statusOf(err error) int {
	for _, o := range outcomes {
		if errors.Is(err, o.err) {
			return o.status
		}
	}
	return http.StatusInternalServerError
}

func errorOf(status int) error {
	for _, o := range outcomes {
		if status == o.status {
			return o.err
		}
	}
	return object.ErrFailed
}

func objectPath(name id.Object) string { return objectsPath + hex.EncodeToString(name.Append(nil)) }

func parseName(text string) (name id.Object, ok bool) {
	raw, err := hex.DecodeString(text)
	if err != nil || len(raw) != id.ObjectSize {
		return name, false
	}
	name = id.ObjectFrom([id.ObjectSize]byte(raw))
	return name, name.Group < id.Groups
}

func batchPath(body []byte) string {
	sum := sha256.Sum256(body)
	return batchesPath + hex.EncodeToString(sum[:])
}
