// Package installed is the program that a running node becomes when it restarts: the
// file that it was started from, which an upgrade or a rollback may have replaced since.
//
// Only that program knows which settings it takes, so it is asked, by `nasd up --check`.
//
// Locking: a Program does not change, and is safe for concurrent use.
package installed

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/nasd-project/nasd/coordination/id"
	"github.com/nasd-project/nasd/coordination/wire"
)

// checkTimeout leaves the admin API time to pass on the refusal.
const checkTimeout = 12 * time.Second

// Verdict is the output of `nasd up --check --json`. Other releases read it, so its fields keep their names.
type Verdict struct {
	OK bool `json:"ok"`
	// Error says what would stop the start, unless it is OK.
	Error    string   `json:"error"`
	Warnings []string `json:"warnings"`
	// Version and NewestFormat are those of the program.
	Version      string      `json:"version"`
	NewestFormat wire.Format `json:"newest_format"`
	// Data is the data directory that the settings name.
	Data string `json:"data"`
	// Node is zero if a start would found a cluster or join one.
	Node id.Node `json:"node"`
}

// Program is a file, and how the running node was started from it.
type Program struct {
	Path string
	// Args are the node's own, from the program's name on.
	Args []string
	// DataDir and ConfigFile are those that the node is using. It may have no config file.
	DataDir    string
	ConfigFile string
}

// Exec replaces this process with the program. It returns only if that fails.
func (p Program) Exec() error {
	err := syscall.Exec(p.Path, p.Args, os.Environ())
	return fmt.Errorf("cannot run %s again: %w", p.Path, err)
}

// Check says why Exec would not bring the node back into a cluster of some format, if that can be known.
func (p Program) Check(ctx context.Context, format wire.Format) error {
	ctx, cancel := context.WithTimeout(ctx, checkTimeout)
	defer cancel()
	err := p.checkWith(ctx, p.Path, format)
	if lacksCheck(err) {
		return p.checkFormat1(ctx, format)
	}
	return err
}

// checkWith has some nasd check the node's settings.
func (p Program) checkWith(ctx context.Context, path string, format wire.Format) error {
	out, failure := run(ctx, path, p.argsWith("--check=true", "--json=true")...)
	var v Verdict
	err := json.Unmarshal(out, &v)
	switch {
	case err != nil && failure != nil: // It did not get as far as a verdict.
		return failure
	case err != nil || v.Data == "":
		return fmt.Errorf("%s gave no verdict on the config; install nasd there again", path)
	case !sameFile(v.Data, p.DataDir):
		// This goes first, as the other directory explains any further failure.
		return fmt.Errorf("its config now names the data directory %s, and the node is in %s; "+
			"put that back, or stop the node and move the directory", v.Data, p.DataDir)
	case v.NewestFormat < format:
		return p.tooOld(v.Version, v.NewestFormat, format)
	}
	return failure
}

func (p Program) tooOld(version string, newest, cluster wire.Format) error {
	return fmt.Errorf("%s is nasd %s, which handles only format %d, and the cluster has format %d; install a newer nasd there",
		p.Path, version, newest, cluster)
}

// argsWith returns the node's arguments and some flags, each of which must have the form
// --name=value. They go in front, where no "--" among the arguments can make operands of them.
func (p Program) argsWith(flags ...string) []string { return slices.Concat(flags, p.Args[1:]) }

// run runs a nasd in this process's environment, and returns its output. If it fails, the error is its own message.
func run(ctx context.Context, path string, args ...string) ([]byte, error) {
	var stderr bytes.Buffer
	cmd := exec.CommandContext(ctx, path, args...)
	cmd.Stderr = &stderr
	cmd.WaitDelay = time.Second
	out, err := cmd.Output()
	if err == nil {
		return out, nil
	}
	if ctx.Err() != nil {
		return nil, fmt.Errorf("its program %s did not finish checking the config in %v", path, checkTimeout)
	}
	said := strings.TrimSpace(stderr.String())
	lastLine := said[strings.LastIndexByte(said, '\n')+1:]
	if message, isOwn := strings.CutPrefix(lastLine, "nasd: "); isOwn {
		return out, errors.New(message)
	}
	if firstLine, _, _ := strings.Cut(said, "\n"); firstLine != "" {
		err = fmt.Errorf("%w: %.200q", err, firstLine)
	}
	return nil, fmt.Errorf("its program %s no longer runs: %w", path, err)
}

func sameFile(a, b string) bool {
	infoA, errA := os.Stat(a)
	infoB, errB := os.Stat(b)
	return errA == nil && errB == nil && os.SameFile(infoA, infoB)
}
