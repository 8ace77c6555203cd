package main

import (
	"context"
	"fmt"
	"io"

	"github.com/nasd-project/nasd/coordination/wire"
	"github.com/nasd-project/nasd/nasd/internal/installed"
	"github.com/nasd-project/nasd/nasd/node"
)

// checkStart is `nasd up --check`. Its JSON is printed even with a failure, once the settings have been read.
func checkStart(ctx context.Context, out io.Writer, config node.Config, asJSON bool) error {
	found, failure := node.Check(ctx, config)
	v := installed.Verdict{
		OK:           failure == nil,
		Warnings:     append([]string{}, found.Warnings...),
		Version:      config.Version,
		NewestFormat: wire.NewestFormat,
		Data:         config.DataDir,
		Node:         found.Node,
	}
	if failure != nil {
		v.Error = oneLine(failure.Error())
	}
	switch {
	case asJSON:
		if err := printJSON(out, v); err != nil {
			return err
		}
	case v.OK:
		printVerdict(out, v, config.Join != "")
	}
	return failure
}

func printVerdict(out io.Writer, v installed.Verdict, hasToken bool) {
	for _, warning := range v.Warnings {
		fmt.Fprintln(out, "warning:", warning)
	}
	var action string
	switch {
	case v.Node != 0:
		action = fmt.Sprint("start node ", v.Node)
	case hasToken:
		action = "join a cluster, with a new node"
	default:
		action = "found a new cluster"
	}
	fmt.Fprintf(out, "ok: nasd %s would %s in %s\n", v.Version, action, printable(v.Data))
}
