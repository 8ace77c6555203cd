package installed

import (
	"context"
	"fmt"
	"strings"

	"github.com/nasd-project/nasd/coordination/wire"
)

// runningProgram is this very binary, even if its file has been replaced.
const runningProgram = "/proc/self/exe"

// lacksCheck reports whether a program failed because it is a release of format 1, which has no --check.
func lacksCheck(failure error) bool {
	return failure != nil && failure.Error() == "unknown flag: --check"
}

// checkFormat1 is Check for a rollback to such a release. Two of its other commands read
// the settings as a start does, and then only print help. This program checks the rest for it.
func (p Program) checkFormat1(ctx context.Context, format wire.Format) error {
	if format > wire.Format1 {
		return p.tooOld(p.format1Version(ctx), wire.Format1, format)
	}
	parseFlags := p.argsWith("--help=true")
	readVariablesAndFile := []string{"node"}
	if p.ConfigFile != "" {
		readVariablesAndFile = append(readVariablesAndFile, "--config", p.ConfigFile)
	}
	for _, args := range [][]string{parseFlags, readVariablesAndFile} {
		if _, err := run(ctx, p.Path, args...); err != nil {
			return err
		}
	}
	return p.checkWith(ctx, runningProgram, format)
}

func (p Program) format1Version(ctx context.Context) string {
	version := "of an unknown version"
	out, _ := run(ctx, p.Path, "version") // It is only for a message.
	_, _ = fmt.Fscanf(strings.NewReader(string(out)), "nasd %s", &version)
	return version
}
