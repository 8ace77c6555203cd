package transfer

import (
	"fmt"
	"io"
	"net/http"
	"strconv"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/nasd-project/nasd/coordination/buffer"
	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/dataplane/object"
)

// Each kind of request has this much memory to itself. If they shared it,
// primaries that wait for each other's copies could take it all.
const memoryPerKind = 6 * object.MaxSize

type handler struct {
	Server
	primaries, copies, reads *semaphore.Weighted
}

// Handler serves an object server to other nodes.
func Handler(s Server, key Key, now func() time.Time) http.Handler {
	h := handler{s, semaphore.NewWeighted(memoryPerKind), semaphore.NewWeighted(memoryPerKind), semaphore.NewWeighted(memoryPerKind)}
	mux := http.NewServeMux()
	mux.HandleFunc("PUT "+objectsPath+"{name}", h.put)
	mux.HandleFunc("GET "+objectsPath+"{name}", h.get)
	mux.HandleFunc("DELETE "+batchesPath+"{hash}", h.delete)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if err := key.check(r.Header.Get("Authorization"), r.Method, r.URL.Path, now()); err != nil {
			w.Header().Set("Date", now().UTC().Format(http.TimeFormat))
			http.Error(w, err.Error(), http.StatusUnauthorized)
			return
		}
		mux.ServeHTTP(w, r)
	})
}

func answer(w http.ResponseWriter, err error) {
	if err != nil {
		http.Error(w, err.Error(), statusOf(err))
	} else {
		w.WriteHeader(http.StatusNoContent)
	}
}

// withBuffer waits for memory, unless the client hangs up first.
func withBuffer(r *http.Request, memory *semaphore.Weighted, size int, use func([]byte)) {
	if memory.Acquire(r.Context(), int64(size)) != nil {
		panic(http.ErrAbortHandler)
	}
	defer memory.Release(int64(size))
	buf := buffer.Get(size)
	defer buf.Release()
	use(buf.Bytes)
}

func (h handler) put(w http.ResponseWriter, r *http.Request) {
	name, ok := parseName(r.PathValue("name"))
	size, err := strconv.Atoi(r.Header.Get(sizeHeader))
	if !ok || err != nil || size < 1 || size > object.MaxSize || r.ContentLength != int64(object.SealedSize(size)) {
		http.Error(w, "the object's name or size is malformed", http.StatusBadRequest)
		return
	}
	memory, primary := h.copies, r.Header.Get(primaryHeader) != ""
	if primary {
		memory = h.primaries
	}
	withBuffer(r, memory, int(r.ContentLength), func(p []byte) {
		o := object.Sealed{ID: name, Size: size, Bytes: p}
		_, err := io.ReadFull(r.Body, p)
		if err == nil {
			err = o.Verify()
		}
		if err == nil {
			err = h.Put(r.Context(), o, primary)
		}
		answer(w, err)
	})
}

func (h handler) get(w http.ResponseWriter, r *http.Request) {
	name, ok := parseName(r.PathValue("name"))
	var first, last int
	if _, err := fmt.Sscanf(r.Header.Get("Range"), rangeFormat, &first, &last); !ok || err != nil || first < 0 || last < first || last >= object.MaxSize {
		http.Error(w, "the object's name or range is malformed", http.StatusBadRequest)
		return
	}
	withBuffer(r, h.reads, last-first+1, func(p []byte) {
		switch n, err := h.Read(r.Context(), name, first, p); {
		case err != nil:
			answer(w, err)
		case n == 0:
			w.WriteHeader(http.StatusRequestedRangeNotSatisfiable)
		default:
			w.Header().Set("Content-Type", "application/octet-stream")
			w.Header().Set("Content-Length", strconv.Itoa(n))
			w.Header().Set("Content-Range", fmt.Sprintf("bytes %d-%d/*", first, first+n-1))
			w.WriteHeader(http.StatusPartialContent)
			_, _ = w.Write(p[:n]) // The client tries another copy.
		}
	})
}

func (h handler) delete(w http.ResponseWriter, r *http.Request) {
	var objects id.Objects
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxBatchSize))
	if err != nil || batchPath(body) != r.URL.Path || wire.Decode(body, &objects) != nil {
		http.Error(w, "the list is malformed, or not the one that the capability is for", http.StatusBadRequest)
		return
	}
	answer(w, h.Delete(r.Context(), objects))
}
