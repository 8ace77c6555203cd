package vfs

import "github.com/prometheus/client_golang/prometheus"

type counters struct{ read, written, rewritten, dropped, ioErrors prometheus.Counter }

func (fs *FS) declareMetrics() {
	m := fs.mesh.Metrics
	fs.counters = counters{
		read:      m.Counter("read_bytes_total", "Bytes of files that this head has read for its clients."),
		written:   m.Counter("written_bytes_total", "Bytes that its clients have written."),
		rewritten: m.Counter("rewritten_bytes_total", "Bytes of files that were cut up, and have been rewritten."),
		dropped:   m.Counter("dropped_batches_total", "Batches of unstable writes that were dropped, and that their clients were told of."),
		ioErrors:  m.Counter("io_errors_total", "Calls that failed because data or metadata could not be read or stored."),
	}
	m.Gauge("write_buffer_bytes", "The memory that uncommitted writes take.", func() float64 { return float64(fs.Buffered()) })
}

// ioError logs and counts a failure of storage, and returns what its client is told.
func (fs *FS) ioError(what string, attrs ...any) error {
	fs.log.Error(what, attrs...)
	fs.counters.ioErrors.Inc()
	return ErrIO
}
