package main

import (
	"os"
	"os/exec"

	"github.com/spf13/cobra"

	"github.com/nasd-project/nasd/exports/smb/linger"
)

const lingerName = "linger"

// lingerCommand is the second process of a head that serves a continuously available share.
func lingerCommand() *cobra.Command {
	return &cobra.Command{
		Use:    lingerName,
		Hidden: true,
		Args:   operands(0),
		RunE:   func(*cobra.Command, []string) error { return linger.Serve(os.Stdin) },
	}
}

// lingerProcess runs this very binary, even if its file has since been replaced.
func lingerProcess() *exec.Cmd {
	return &exec.Cmd{Path: "/proc/self/exe", Args: []string{"nasd", lingerName}, Env: []string{}}
}
