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
	"github.com/nasd-project/nasd/dataplane/schedule"
)

// Each kind of request has this much memory to itself. If they shared it,
// primaries that wait for each other's copies could take it all.
const memoryPerKind = 6 * object.MaxSize

type handler struct {
	Server
	primaries, copies, reads, background *semaphore.Weighted
}

// Handler serves an object server to other nodes.
func Handler(s Server, key Key, now func() time.Time) http.Handler {
	memory := func() *semaphore.Weighted { return semaphore.NewWeighted(memoryPerKind) }
	h := handler{Server: s, primaries: memory(), copies: memory(), reads: memory(), background: memory()}
	mux := http.NewServeMux()
	mux.HandleFunc("PUT "+objectsPath+"{name}", h.put)
	mux.HandleFunc("GET "+objectsPath+"{name}", h.get)
	mux.HandleFunc("DELETE "+batchesPath+"{hash}", h.delete)
	mux.HandleFunc("POST "+batchesPath+"{hash}", h.readSmall)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if err := key.check(r.Header.Get("Authorization"), r.Method, r.URL.Path, now()); err != nil {
			w.Header().Set("Date", now().UTC().Format(http.TimeFormat))
			http.Error(w, err.Error(), http.StatusUnauthorized)
			return
		}
		purpose := schedule.Named(r.Header.Get(purposeHeader))
		mux.ServeHTTP(w, r.WithContext(schedule.With(r.Context(), purpose)))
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
func (h handler) withBuffer(r *http.Request, memory *semaphore.Weighted, size int, use func(*buffer.Buffer)) {
	// Background work may wait long for the disk, and must not hold the clients' memory meanwhile.
	if schedule.Of(r.Context()).Background() && memory != h.primaries {
		memory = h.background
	}
	if err := memory.Acquire(r.Context(), int64(size)); err != nil {
		panic(http.ErrAbortHandler)
	}
	defer memory.Release(int64(size))
	buf := buffer.Get(size)
	defer buf.Release()
	use(buf)
}

func (h handler) put(w http.ResponseWriter, r *http.Request) {
	name, ok := parseName(r.PathValue("name"))
	size, err := strconv.Atoi(r.Header.Get(sizeHeader))
	if !ok || err != nil || size < 1 || size > object.MaxSize || r.ContentLength != int64(object.SealedSize(size)) {
		http.Error(w, "the object's name or size is malformed", http.StatusBadRequest)
		return
	}
	memory := h.copies
	primary := r.Header.Get(primaryHeader) != ""
	if primary {
		memory = h.primaries
	}
	h.withBuffer(r, memory, int(r.ContentLength), func(buf *buffer.Buffer) {
		o := object.Sealed{ID: name, Size: size, Bytes: buf.Bytes, Buffer: buf, Spare: !primary}
		answer(w, h.receive(r, o, primary))
	})
}

// receive fills an object from a request's body, verifies it and stores it.
func (h handler) receive(r *http.Request, o object.Sealed, primary bool) error {
	if _, err := io.ReadFull(r.Body, o.Bytes); err != nil {
		return err
	}
	if err := o.Verify(); err != nil {
		return err
	}
	return h.Put(r.Context(), o, primary)
}

func (h handler) get(w http.ResponseWriter, r *http.Request) {
	name, ok := parseName(r.PathValue("name"))
	var first, last int
	_, err := fmt.Sscanf(r.Header.Get("Range"), rangeFormat, &first, &last)
	if !ok || err != nil || first < 0 || last < first || last >= object.MaxSize {
		http.Error(w, "the object's name or range is malformed", http.StatusBadRequest)
		return
	}
	h.withBuffer(r, h.reads, last-first+1, func(buf *buffer.Buffer) {
		n, err := h.Read(r.Context(), name, first, buf.Bytes)
		switch {
		case err != nil:
			answer(w, err)
		case n == 0:
			w.WriteHeader(http.StatusRequestedRangeNotSatisfiable)
		default:
			w.Header().Set("Content-Type", "application/octet-stream")
			w.Header().Set("Content-Length", strconv.Itoa(n))
			w.Header().Set("Content-Range", fmt.Sprintf("bytes %d-%d/*", first, first+n-1))
			w.WriteHeader(http.StatusPartialContent)
			_, _ = w.Write(buf.Bytes[:n]) // The client tries another copy.
		}
	})
}

func readList(w http.ResponseWriter, r *http.Request, most int) (objects id.Objects, ok bool) {
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxBatchSize))
	if err != nil || batchPath(body) != r.URL.Path || wire.DecodeReceived(body, &objects) != nil || len(objects) > most {
		http.Error(w, "the list is malformed, or not the one that the capability is for", http.StatusBadRequest)
		return nil, false
	}
	return objects, true
}

func (h handler) delete(w http.ResponseWriter, r *http.Request) {
	if objects, ok := readList(w, r, maxBatchSize); ok {
		answer(w, h.Delete(r.Context(), objects))
	}
}
