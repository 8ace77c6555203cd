package replica

import (
	"context"
	"errors"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/cockroachdb/pebble/v2"

	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/metadata"
)

// Leadership is one term in which a replica serves. Whatever is asked of it is done
// in that term or not at all, so a leader's memory need not outlive it.
type Leadership struct {
	// Context ends with the leadership.
	context.Context
	Began time.Time

	ageAtStart time.Duration
	replica    *Replica
	term       uint64
	end        context.CancelFunc
	lease      atomic.Pointer[time.Time]
}

type proposal struct {
	term    uint64
	encoded []byte               // empty for a barrier
	digest  DigestID             // set for a barrier that asks for digests
	reply   chan *metadata.Reply // closed if the outcome is unknown
}

// Do answers a request, linearizably.
func (l *Leadership) Do(ctx context.Context, request *metadata.Request) (*metadata.Reply, error) {
	if l.replica.Diverged() {
		return nil, ErrNotLeader
	}
	if _, isQuery := request.Op.(metadata.Query); !isQuery {
		encoded := wire.Append(make([]byte, 0, 192), &payload{Requests: []metadata.Request{*request}})
		return l.submit(ctx, &proposal{encoded: encoded})
	}
	if err := l.Confirm(ctx); err != nil {
		return nil, err
	}
	reply, err := l.replica.Machine.Query(request)
	damaged := pebble.IsCorruptionError(err) || errors.Is(err, syscall.EIO)
	if damaged && len(l.replica.Status().Members.Voters) > 1 {
		select { // The others have what this disk has lost, so one of them must lead.
		case l.replica.damage <- err:
		default:
		}
		return nil, ErrNotLeader
	}
	return reply, err
}

// Confirm makes sure that no other replica led when it was called, so that the
// machine has every command that had been answered by then.
func (l *Leadership) Confirm(ctx context.Context) error {
	if until := l.lease.Load(); until != nil && !metadata.Lapsed(*until) {
		return nil
	}
	return l.Barrier(ctx)
}

// Barrier commits an entry, which need have no command.
func (l *Leadership) Barrier(ctx context.Context) error {
	_, err := l.submit(ctx, new(proposal))
	return err
}

func (l *Leadership) submit(ctx context.Context, p *proposal) (*metadata.Reply, error) {
	p.term = l.term
	p.reply = make(chan *metadata.Reply, 1)
	select {
	case l.replica.proposals <- p:
	case <-l.Done():
	case <-ctx.Done():
	}
	select {
	case reply, known := <-p.reply:
		if known {
			return reply, nil
		}
	case <-l.Done():
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	return nil, ErrNotLeader
}

// Term returns the leadership's term, which no other of its rank has.
func (l *Leadership) Term() uint64 { return l.term }

// Age returns for how long the rank has had a leader, as in namespace.Conditions.
func (l *Leadership) Age() time.Duration { return l.ageAtStart + time.Since(l.Began) }
