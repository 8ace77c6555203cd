package main

import (
	"context"
	"fmt"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nasd-project/nasd/internal/chore"
)

const progressInterval = 3 * time.Second

// progress says every few seconds what a command is waiting for, even while a call is stuck.
type progress struct {
	reason  atomic.Pointer[string]
	cancel  context.CancelFunc
	printer sync.WaitGroup
}

// startProgress prints nothing for a wait that is soon over. The caller must not use out until it has called stop.
func startProgress(out io.Writer, line string) *progress {
	ctx, cancel := context.WithCancel(context.Background())
	p := &progress{cancel: cancel}
	p.explain("")
	p.printer.Go(func() {
		chore.Every(ctx, progressInterval, func() {
			if reason := *p.reason.Load(); reason != "" {
				fmt.Fprintf(out, "%s: %s\n", line, reason)
			} else {
				fmt.Fprintln(out, line)
			}
		})
	})
	return p
}

// explain gives the next lines a reason.
func (p *progress) explain(reason string) { p.reason.Store(&reason) }

func (p *progress) stop() {
	p.cancel()
	p.printer.Wait()
}
